"""Simulations that measure the coverage of the bands and the size and power of the tests."""
