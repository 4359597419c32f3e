"""Random cohorts that have several troubles at once, and a study of each against the truth."""
