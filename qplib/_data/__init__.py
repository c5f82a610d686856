"""`Points`, their times and gaps, and numbers that carry an error."""
