"""Dynamical systems: maps, flows, the maps made from flows, and the paper's examples.

Begin with `system.py`, which defines the terms and the base classes.
"""
