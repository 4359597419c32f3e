"""`study`: the advised path, as calls of the public verbs."""
