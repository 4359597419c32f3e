"""Fits propensity scores."""
