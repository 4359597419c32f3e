"""The effect of the treatment on an outcome, with a cluster-robust standard error."""
