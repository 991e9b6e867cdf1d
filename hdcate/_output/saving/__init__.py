"""Saved results. docs/results.md defines the format, and every later release must read it."""
