"""The figures behind the checks of a study."""
