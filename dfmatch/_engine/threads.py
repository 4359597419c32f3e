"""Spreads work over as many threads as Polars may use.

Each call has its own threads. A shared pool could deadlock when Polars calls in from all of its
workers at once, and would not survive a fork.
"""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from contextvars import ContextVar, copy_context
from functools import partial
from itertools import pairwise
from typing import TypeVar

import numpy as np
import polars as pl

from dfmatch._kernels.compiler.crews import Crew, working_in
from dfmatch._types import Ints

ROWS_WORTH_A_THREAD = 100_000
_SECONDS_TO_A_LOOK = 0.05
Result = TypeVar("Result")

# The failures among the tasks that this thread's task runs together with.
_failures: ContextVar[Sequence[BaseException]] = ContextVar("failures", default=())


def thread_count(rows: int) -> int:
    """Work that is already one of several threads' stays on its own."""
    if rows < 2 * ROWS_WORTH_A_THREAD or _failures.get() != ():
        return 1
    return min(pl.thread_pool_size(), rows // ROWS_WORTH_A_THREAD)


def stop_if_cancelled() -> None:
    """A long task calls this often, so that an error or Ctrl-C need not wait for it."""
    if _failures.get():
        raise CancelledError


def run_together(tasks: Sequence[Callable[[], object]], rows: int) -> None:
    """Runs independent tasks over `rows` rows in all. Each thread takes the next that is left."""
    threads = min(thread_count(rows), len(tasks))
    if threads <= 1:
        for task in tasks:
            task()
        return
    left, failures, errors = iter(list(tasks)), list[BaseException](), np.geterr()
    crew = Crew()

    def work() -> None:
        token = _failures.set(failures)
        try:
            with np.errstate(**errors):  # A new thread starts with NumPy's defaults.
                for task in left:
                    stop_if_cancelled()
                    with working_in(crew):
                        task()
        except BaseException as failure:
            failures.append(failure)
        finally:
            _failures.reset(token)

    others = [threading.Thread(target=work) for _ in range(threads - 1)]
    try:
        for thread in others:
            thread.start()
        work()
        for thread in others:
            thread.join()
    except BaseException as interrupt:
        failures.append(interrupt)
        raise
    if failures:
        raise failures[0]


def in_worker(
    work: Callable[[], Result],
    on_wait: Callable[[], object] = tuple,
    on_interrupt: Callable[[], object] = tuple,
) -> Result:
    """Runs work on another thread, while this one stays free to take signals.

    Python runs a signal's handler only on the main thread, and never during a kernel. So Ctrl-C, or
    the error of a user's own handler, is raised here. The work then hears of it as a cancellation.
    """
    results, failures, errors = list[Result](), list[BaseException](), np.geterr()
    is_done = threading.Event()

    def run() -> None:
        _failures.set(failures)
        try:
            with np.errstate(**errors):
                results.append(work())
        except BaseException as failure:
            failures.append(failure)
        is_done.set()

    try:
        threading.Thread(target=copy_context().run, args=(run,), daemon=True).start()
        while not is_done.wait(_SECONDS_TO_A_LOOK):
            stop_if_cancelled()
            on_wait()
    except BaseException as interrupt:
        failures.append(interrupt)
        on_interrupt()
        is_done.wait(1)  # It may be compiling. Its arrays are its own, so it can end by itself.
        raise
    if failures:
        raise failures[0]
    return results[0]


def thread_slices(rows: int) -> list[tuple[int, int]]:
    threads = thread_count(rows)
    return list(pairwise(rows * part // threads for part in range(threads + 1)))


def small_slices(rows: int) -> list[tuple[int, int]]:
    """For work that is not even over the rows."""
    count = max(min(rows // ROWS_WORTH_A_THREAD, 8 * thread_count(rows)), 1)
    return list(pairwise(rows * part // count for part in range(count + 1)))


def even_parts(bounds: Ints) -> list[slice]:
    """Slices of ascending `bounds` from 0, one for each thread, that share their ends."""
    targets = [start for start, _ in thread_slices(int(bounds[-1]))[1:]]
    cuts = [0, *np.searchsorted(bounds, targets).tolist()] if targets else [0]
    return [slice(a, b + 1) for a, b in pairwise([*cuts, len(bounds) - 1]) if a < b]


def run_in_slices(kernel: Callable[..., object], rows: int, *arguments: object) -> None:
    """Calls `kernel(*arguments, start, stop)` on slices that cover `rows` rows."""
    run_together([partial(kernel, *arguments, *part) for part in thread_slices(rows)], rows)
