"""Verbs that read a matched frame."""
