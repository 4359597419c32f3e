"""Reads a matched frame: balance, tables and estimates. It knows a match only by its columns."""
