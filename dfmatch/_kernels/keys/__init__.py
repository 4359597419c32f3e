"""Numbering the distinct keys."""
