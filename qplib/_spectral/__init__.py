"""Spectral analysis of one series, from its points to its kind of motion and its frequencies.

Start reading at `classify` in `classification.py`. It runs four stages:

1. `lines.py` fits sinusoids to the series and keeps those that are significant.
2. `lattice.py` finds the fewest basic frequencies whose integer combinations give those lines.
3. `residual.py` decides whether the residual is rounding, noise, higher harmonics or chaos, and
   `broad_peaks.py` finds any peaks that remain in it.
4. `refine.py` and `basis.py` compute the basic frequencies to the full precision of the data, and
   `orientation.py` finds their senses of rotation.

These terms are used throughout:

- A *line* is a sinusoid of constant frequency and amplitude, as in "spectral line".
- A *broad peak* stands above the continuum of the spectrum, but is not one steady line.
- A *channel* is one real component of the series. An angle gives two: its cosine and its sine.
- Time is counted in *steps*, and frequency in turns (cycles) per step.
- The *span* is the length of the record in steps, gaps included.
- A *bin* is the frequency 1/span, which is the resolution of a periodogram.
- The *residual* is the series minus the fitted trend and lines.
- A *full-precision array* holds float64, double-double or MPFR numbers, whichever are in use.
"""
