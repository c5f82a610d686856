"""What takes a system, with many starts and parameters: one driver, and three measures on it."""
