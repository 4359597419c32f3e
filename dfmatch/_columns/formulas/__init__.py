"""Formulas, by formulaic. It is slow to load, so import these only once there is a formula."""
