"""Results in words and pictures, with nothing but NumPy and the standard library."""
