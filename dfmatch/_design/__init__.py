"""Scores, matches, classes, weights and risk sets. It knows no estimate of an effect."""
