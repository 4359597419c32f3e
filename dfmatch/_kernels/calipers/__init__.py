"""The test of whether a pair is near enough."""
