"""Curves in the outcome: forward selection after Friedman's MARS (1991)."""
