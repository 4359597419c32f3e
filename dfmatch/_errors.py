"""The one error that users see."""


class MatchError(ValueError):
    """A column, value or argument that dfmatch cannot use. The message gives the remedy."""


MatchError.__module__ = "dfmatch"
