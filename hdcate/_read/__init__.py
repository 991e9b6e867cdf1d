"""Data files to data frames.

A format's module finds the names and the raw cells. `columns` then decides what the cells mean,
by the same rules for every format.
"""
