"""The parts of difference in differences: which units are compared, and their scores."""
