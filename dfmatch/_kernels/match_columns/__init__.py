"""From sets in sorted order to the match columns in input order."""
