"""The one error that users see, and warnings."""

import sys
import warnings
from types import FrameType


class MatchError(ValueError):
    """A column, value or argument that dfmatch cannot use. The message gives the remedy."""


def warn(message: str) -> None:
    """Points the warning at the first caller outside dfmatch."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("dfmatch."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


MatchError.__module__ = "dfmatch"
