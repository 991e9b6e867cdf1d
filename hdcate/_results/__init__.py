"""Curves, bands and tests, and their printing, plotting and saving."""
