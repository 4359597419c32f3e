"""The best pairs on a score among those whose covariates' means are close enough."""
