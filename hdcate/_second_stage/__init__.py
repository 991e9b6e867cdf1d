"""From scores to a curve, its standard errors and its draws."""
