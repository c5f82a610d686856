"""What rotation numbers and frequencies share: the lines in the spectrum of a series."""
