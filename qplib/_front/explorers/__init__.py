"""Live pictures for the lessons."""
