"""The public functions and classes, which connect the stages, the results and their output."""
