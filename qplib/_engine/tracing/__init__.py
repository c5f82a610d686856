"""Tracing: turn a Python function into an exact formula."""
