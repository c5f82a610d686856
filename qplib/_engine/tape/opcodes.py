"""The operation codes of the tape kernel (`tape.kernel`) and of the Taylor integrator.

They are plain integers, which Numba compiles as constants and which the MPFR interpreter compares
faster than members of an enum. The tape kernel tests ranges of them, so their order matters.
"""

# Functions of one or two values, which both kernels have. LESS(x, y) is 1 if x < y, and else 0.
# WHEN(x, y) is y if x is nonzero, and else 0; UNLESS is the reverse. JOIN adds two values of which
# one is 0, so that where(test, a, b) = JOIN(WHEN(test, a), UNLESS(test, b)).
ADD, SUB, MUL, DIV, NEG, SQRT, SIN, COS, EXP, LOG, TANH, ATAN2 = range(12)
POW, ABS, FLOOR, SIGN, LESS, WHEN, UNLESS, JOIN, COPY = range(12, 21)

# Only the tape kernel has these. WRAP reduces an angle to [0, period), and WRAP_SIGNED to
# (−period, period). LOAD reads an input stream, RECORD writes the output stream, and SUM adds a
# weighted value to a running sum.
WRAP, WRAP_SIGNED, LOAD, RECORD, SUM = range(21, 26)

# Only the Taylor integrator has these. The module `taylor.recurrences` describes them.
CONVOLVE, SQUARE, MUL_INTEGER, DIV_INTEGER, INTEGRATE, ROOT, ROOT_TERM = range(26, 33)

BY_NAME = {name.lower(): code for name, code in list(globals().items()) if name.isupper()}
"""The code for each name that `lowering` gives an operation, such as "tanh"."""
