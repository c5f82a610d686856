"""Tracing: turn a Python function into an exact formula.

A *rule* is a function that the user writes, such as one step of a map or an observable. It is
called on *tracers*: symbolic values whose operators build an expression graph instead of computing
numbers. The graph is then flattened into a `Formula`, which can be evaluated at any precision and
differentiated exactly. Start reading at `trace.py`, then `expression.py` and `formula.py`.
"""
