"""Files, the command line, and what the notebooks share."""
