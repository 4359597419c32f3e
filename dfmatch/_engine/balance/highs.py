"""Calls SciPy's HiGHS, and keeps the lines that it prints, whatever its options, from stdout."""

import ctypes
import os
import re
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from tempfile import TemporaryFile
from typing import Any

_STDOUT = 1
_ITS_LINES = re.compile(rb"Highs\w+::.*\n?")
_lock = threading.Lock()


def milp(*arguments: Any, **options: Any) -> Any:
    from scipy.optimize import milp

    with _lock, _without_its_lines():
        return milp(*arguments, **options)


@contextmanager
def _without_its_lines() -> Iterator[None]:
    """What other threads print meanwhile is passed on afterwards."""
    with ExitStack() as stack:
        with suppress(OSError):  # With no stdout or no room for a file, nothing is held back.
            stdout = stack.enter_context(open(os.dup(_STDOUT), "wb"))
            held = stack.enter_context(TemporaryFile())
            _flush_c_buffers()
            os.dup2(held.fileno(), _STDOUT)

            @stack.callback
            def restore() -> None:
                _flush_c_buffers()
                os.dup2(stdout.fileno(), _STDOUT)
                held.seek(0)
                stdout.write(_ITS_LINES.sub(b"", held.read()))

        yield


def _flush_c_buffers() -> None:
    ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush(None)
