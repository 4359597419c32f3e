"""Checks columns and turns them into NumPy arrays."""
