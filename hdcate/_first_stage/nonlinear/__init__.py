"""What linear models miss: a screen for it, and the flexible models that fit it."""
