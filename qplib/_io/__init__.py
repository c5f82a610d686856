"""`load`, `save`, and the readers of each file format."""
