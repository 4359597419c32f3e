"""The designs of a study. Each knows its call, its advice and its sentence."""
