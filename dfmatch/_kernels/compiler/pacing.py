"""Decides when a kernel becomes machine code. That changes its speed, and never its answer.

It does so once Python has taken, or would take, as long as the change. Nobody then waits much over
twice as long as they would have with foresight. Work that recurs is compiled sooner, since the
machine code is kept for later processes. A call whose cost was guessed far too low is stopped by
the clock, and run again as machine code.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any, TypeVar

import numpy as np

from dfmatch._kernels.compiler.costs import Cost
from dfmatch._kernels.compiler.saved import saved_kernels

SECONDS_TO_START = 1.3  # For numba, before it can load or compile anything.
LONG_SECONDS = 0.35  # A kernel that would take this long has others of its size around it.
# So many of the user's calls make a loop.
CALLS_TO_LOAD, CALLS_TO_COMPILE = 12, 100
LARGE_ROWS = 200_000  # Work of this size is compiled when it comes a second time.
Result = TypeVar("Result")


@dataclass
class Process:
    # Whether all kernels are compiled, or none. With None, each goes by its pace.
    choice: bool | None = None
    calls: int = 0  # Of verbs.
    verbs: set[type] = field(default_factory=set)
    is_repeat: bool = False  # Whether the latest verb had been called before.
    fitted_rows: int = 0  # Of the latest model, whose kernels see only a block at a time.
    seconds_in_python: float = 0.0
    has_numba: bool = False
    on_compile: list[Callable[[], object]] = field(default_factory=list)  # Each is called once.

    def begin(self, verb: type) -> None:
        self.calls, self.is_repeat = self.calls + 1, verb in self.verbs
        self.verbs.add(verb)


NUMBA_IS_OFF = os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0")
PROCESS = Process()


@contextmanager
def forced(compiles: bool | None) -> Iterator[None]:
    earlier, PROCESS.choice = PROCESS.choice, compiles
    try:
        yield
    finally:
        PROCESS.choice = earlier


def may_compile() -> bool:
    return PROCESS.choice is not False and not NUMBA_IS_OFF


def per_fitted_row(microseconds: float) -> Cost:
    """For all the passes of a fit."""
    return Cost(microseconds, lambda *_: PROCESS.fitted_rows)


class Pace:
    """Of one kernel. Threads share it without a lock, since a lost count does no harm."""

    def __init__(self, name: str, cost: Cost, compile_seconds: float) -> None:
        self.name, self.cost, self._compile_seconds = name, cost, compile_seconds
        self.is_compiled, self._seconds = False, 0.0
        self._calls, self._last_call = 0, -1  # The verbs' calls in which it has run in Python.

    def compiles(self, *arguments: Any) -> bool:
        if not may_compile():
            return False
        if not self.is_compiled and (PROCESS.choice or self._repays(self.cost.rows(*arguments))):
            self.leave_python()
        return self.is_compiled

    def leave_python(self) -> None:
        self.is_compiled = PROCESS.has_numba = True

    @property
    def most_seconds(self) -> float:
        """For one call in Python. A right guess keeps it to half of this."""
        return 2 * (self._compile_seconds + SECONDS_TO_START)

    def timed(self, work: Callable[..., Result], *arguments: Any) -> Result:
        start = perf_counter()
        with np.errstate(all="ignore"):  # Machine code overflows in silence, as hashes need it to.
            result = work(*arguments)
        seconds = perf_counter() - start
        self._seconds += seconds
        PROCESS.seconds_in_python += seconds
        self._calls += self._last_call != PROCESS.calls
        self._last_call = PROCESS.calls
        return result

    def _repays(self, rows: int) -> bool:
        guess, is_large = 1e-6 * self.cost.microseconds * rows, rows >= LARGE_ROWS
        earlier_calls = self._calls - (self._last_call == PROCESS.calls)
        if earlier_calls >= CALLS_TO_COMPILE:
            return True
        # Machine code in the cache shows that an earlier process had such work too.
        if is_large and (PROCESS.is_repeat or saved_kernels()):
            return True
        in_all = PROCESS.seconds_in_python + guess
        is_long = guess > LONG_SECONDS or in_all > SECONDS_TO_START
        may_load = PROCESS.has_numba or is_long or earlier_calls >= CALLS_TO_LOAD
        if may_load and self.name in saved_kernels():
            return True
        has_started = PROCESS.has_numba or in_all > 2 * SECONDS_TO_START
        return self._seconds + guess > self._compile_seconds + SECONDS_TO_START * (not has_started)
