"""The most pairs, under each kind of caliper."""
