"""The sentences of a study, made from its plan and its findings alone."""
