"""The most pairs at the least total distance, or the best trade between the two."""
