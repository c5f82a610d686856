"""Read tables of numbers as people really save them."""
