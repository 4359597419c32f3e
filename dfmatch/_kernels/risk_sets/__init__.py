"""A sweep through time with the pool of rows at risk. See docs/algorithms.md.

Rows have *places* in order of stratum, *cell* and *axis*. A case's candidates are then a *range* of
places in each of at most three cells.
"""
