"""What takes one series of points: averages, lines, the verdict, conjugacies."""
