"""Greedy nearest neighbour matching."""
