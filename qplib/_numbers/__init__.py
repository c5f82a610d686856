"""Double-double arithmetic, exact reading of numbers, and `Points`."""
