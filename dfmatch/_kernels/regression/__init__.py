"""Newton steps for many linear or logistic models at once, one for each stratum.

A model has *dense* columns, *coded* categories that are never expanded, and intercepts: one, or one
for each level of its largest category. Its *slopes* are those of the dense and coded columns.
"""
