"""Pairs on a score under constraints on the covariates' means. See docs/algorithms.md.

Both groups are merged into one sequence, by stratum and score. A match is just which rows are
*selected*, since they pair in sorted order. The *flow* past a point is the selected treated rows
before it less the selected controls, and the total distance is the integral of its size.
"""
