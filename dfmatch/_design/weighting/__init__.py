"""`weight`: every row stays, and weights make the groups alike."""
