"""Greedy matching: the search for the nearest free row, and the orders of taking them."""
