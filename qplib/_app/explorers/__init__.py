"""Interactive figures for the lessons."""
