"""The matching verbs. Each is a `Method`: from a sorted sample to sets."""
