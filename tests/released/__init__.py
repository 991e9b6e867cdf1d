"""Calls whose results were frozen under a release, to test both promises to users."""
