"""Runs a kernel's own body in Python."""

from collections.abc import Callable
from typing import Any

import numpy as np


def interpreted(function: Callable[..., Any]) -> Callable[..., Any]:
    def run(*arguments: Any) -> Any:
        return function(*map(_viewed, arguments))

    return run


def _viewed(value: Any) -> Any:
    """A memoryview gives Python's numbers. They are quicker than NumPy's, and never 32 bits wide.

    It cannot give a table's rows, so tables stay as they are.
    """
    if isinstance(value, np.ndarray):
        return value.data if value.ndim == 1 else value
    if isinstance(value, tuple):
        return type(value)(*map(_viewed, value))
    return value.item() if isinstance(value, np.generic) else value
