"""Spectral analysis of one series: line fit, lattice, classification and refinement."""
