"""Censoring that depends on the covariates: its models, and the outcomes that allow for it."""
