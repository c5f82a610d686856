"""Averages, the chaos test, rotation numbers, conjugacies and exponents."""
