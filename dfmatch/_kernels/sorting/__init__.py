"""The loops of the sort by stratum and score."""
