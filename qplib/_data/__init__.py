"""What users pass in and get back: points, their times and gaps, and numbers with errors."""
