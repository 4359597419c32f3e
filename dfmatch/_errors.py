"""The one error and the one warning that users see."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Any


class MatchError(ValueError):
    """A column, value or argument that dfmatch cannot use. The message gives the remedy."""

    _gaps: Any = None  # If it is about missing values: their counts, for other shards to add to.


class MatchWarning(UserWarning):
    """A result that may mislead. The message gives the figure, and the argument that mends it."""


_held: ContextVar[list[str] | None] = ContextVar("held", default=None)


@contextmanager
def holding_warnings() -> Iterator[list[str]]:
    """Lists the warnings of the work inside, and gives none. Pass on those that still apply."""
    messages: list[str] = []
    token = _held.set(messages)
    try:
        yield messages
    finally:
        _held.reset(token)


def warn(message: str) -> None:
    """Points the warning at the first caller outside dfmatch."""
    if (messages := _held.get()) is not None:
        messages.append(message)
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("dfmatch."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, MatchWarning, stacklevel=level)


MatchError.__module__ = MatchWarning.__module__ = "dfmatch"
