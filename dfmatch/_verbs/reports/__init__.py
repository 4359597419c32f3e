"""The verbs that make a table from a matched frame."""
