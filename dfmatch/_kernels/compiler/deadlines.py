"""Stops a kernel that has run too long in Python, however wrong the guess at its cost was.

A kernel's loops never look at a clock, so a watching thread raises an exception in theirs.
"""

import ctypes
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

import numpy as np

_SECONDS_TO_A_LOOK = 0.1
Result = TypeVar("Result")


class OutOfTime(BaseException):
    """It is no Exception, so that no handler on the way takes it for a fault."""


class _Deadline(NamedTuple):
    thread: int
    moment: float


class _Watch:
    """Its thread lives only while there is a deadline to keep."""

    def __init__(self) -> None:
        self._lock, self._deadlines = threading.Lock(), set[_Deadline]()
        self._is_watching = False

    def add(self, deadline: _Deadline) -> None:
        with self._lock:
            if not self._is_watching:
                with suppress(RuntimeError):  # No thread may start while Python exits.
                    threading.Thread(target=self._watch, daemon=True).start()
                    self._is_watching = True
            self._deadlines.add(deadline)

    def remove(self, deadline: _Deadline) -> None:
        """It raises if the deadline has struck, even where the work swallowed that exception."""
        with self._lock:
            if deadline not in self._deadlines:
                # One that is still on its way arrives here. Taking it back instead would leave
                # Python 3.11 in an endless loop under a debugger.
                time.sleep(0.001)
                raise OutOfTime
            self._deadlines.remove(deadline)

    def _watch(self) -> None:
        while True:
            time.sleep(_SECONDS_TO_A_LOOK)
            with self._lock:
                now = time.monotonic()
                for deadline in [late for late in self._deadlines if late.moment < now]:
                    self._deadlines.remove(deadline)
                    _interrupt(deadline.thread)
                if not self._deadlines:
                    self._is_watching = False
                    return


_WATCH = _Watch()
if hasattr(os, "register_at_fork"):  # A child has neither the thread nor any work for it.
    os.register_at_fork(after_in_child=lambda: _Watch.__init__(_WATCH))


def _interrupt(thread: int) -> None:
    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), ctypes.py_object(OutOfTime))


def within(seconds: float, work: Callable[..., Result], *arguments: Any) -> Result:
    """Or else it puts the arguments' arrays back as they were, and raises `OutOfTime`.

    No other thread may write to those arrays meanwhile.
    """
    originals = [(array, array.copy()) for array in _writeable_arrays(arguments)]
    deadline = _Deadline(threading.get_ident(), time.monotonic() + seconds)
    try:
        _WATCH.add(deadline)
        try:
            return work(*arguments)
        finally:
            _WATCH.remove(deadline)
    except OutOfTime:
        for array, original in originals:
            array[...] = original
        raise


def _writeable_arrays(values: tuple[Any, ...]) -> Iterator[np.ndarray[Any, Any]]:
    for value in values:
        if isinstance(value, tuple):
            yield from _writeable_arrays(value)
        elif isinstance(value, np.ndarray) and value.flags.writeable:
            yield value
