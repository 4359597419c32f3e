"""Verbs that help to choose a caliper."""
