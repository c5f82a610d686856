"""Arithmetic in float64, double-double and MPFR, and its compilation by Numba."""
