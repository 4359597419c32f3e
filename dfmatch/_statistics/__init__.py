"""Regression, estimates, variances, survival curves and balance, as the books write them.

This layer knows no frame, option or message. Each function works on all strata at once. Shapes are
given in n rows and S strata, and an axis of 2 is (controls, treated). An undefined figure is NaN.
"""
