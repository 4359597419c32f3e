"""Balance by construction, for `optimal(balance=...)` and `cardinality`."""
