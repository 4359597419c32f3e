"""Matching on several columns, with no distance matrix. See docs/algorithms.md.

A *point* is a row's coordinates, then its values in the columns that only restrict pairs. Rows
with the same point and stratum are one *kind*. *Seekers* search a k-d tree of their partners'
kinds, each of which has a *slot* in it and a *price*. A pair's *cost* is its distance, on a grid if
there is one.
"""
