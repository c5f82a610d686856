"""An adaptive Taylor-series integrator for flows, which runs several orbits in SIMD lanes.

`integrator` sets it up, and `kernel` holds the main loop. Each step computes the Taylor
coefficients of the solution (`jets`, `recurrences`), chooses a step size (`step_size`), locates any
crossing of the section (`crossings`), and sums the series (`polynomials`).
"""
