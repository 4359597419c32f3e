"""Hands a frame's columns to the shared logic, and puts the results back."""
