"""What all matching verbs share: sorting, calipers and the match columns."""
