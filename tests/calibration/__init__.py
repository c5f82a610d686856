"""Random trials that compare each reported error with the true error."""
