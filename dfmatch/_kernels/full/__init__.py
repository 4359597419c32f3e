"""Optimal full matching."""
