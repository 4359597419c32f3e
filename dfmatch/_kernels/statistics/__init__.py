"""The loops of the reports."""
