"""The chance of still being followed, given the covariates, and the weights from it."""
