"""The verbs that describe a matched frame."""
