"""Verbs that put rows into classes, and `trim`."""
