"""Reads a matched frame back: its sets, weights and outcomes. Every report starts here."""
