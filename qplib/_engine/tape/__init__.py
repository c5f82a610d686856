"""Assemble a formula into a tape of instructions, and run it on many orbits at once."""
