"""The most pairs at the least total distance."""
