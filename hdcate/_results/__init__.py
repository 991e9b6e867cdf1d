"""What a result holds, and what can be computed from it: bands, tests and further curves."""
