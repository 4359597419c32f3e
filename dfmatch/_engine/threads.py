"""Spreads kernels over as many threads as Polars may use.

Each call has its own threads. A shared pool could deadlock when Polars calls in from all of its
workers at once, and would not survive a fork.
"""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise

import polars as pl

ROWS_WORTH_A_THREAD = 100_000


def thread_count(rows: int) -> int:
    return max(1, min(pl.thread_pool_size(), rows // ROWS_WORTH_A_THREAD))


def run_together(tasks: Sequence[Callable[[], object]], rows: int) -> None:
    """Runs independent tasks, which cover `rows` rows between them."""
    if len(tasks) == 1 or thread_count(rows) == 1:
        for task in tasks:
            task()
        return
    with ThreadPoolExecutor(thread_count(rows) - 1) as pool:
        others = [pool.submit(task) for task in tasks[1:]]
        tasks[0]()
        for other in others:
            other.result()


def run_in_slices(kernel: Callable[..., object], rows: int, *arguments: object) -> None:
    """Calls `kernel(*arguments, start, stop)` on slices that cover `rows` rows."""
    threads = thread_count(rows)
    bounds = pairwise(rows * part // threads for part in range(threads + 1))
    run_together([partial(kernel, *arguments, start, stop) for start, stop in bounds], rows)


def run_each(tasks: Sequence[Callable[[], object]], rows: int) -> None:
    """Runs many independent tasks of uneven size: each thread takes the next that is left."""
    left = iter(list(tasks))
    has_failed = threading.Event()

    def work() -> None:
        try:
            for task in left:
                if not has_failed.is_set():
                    task()
        except BaseException:
            has_failed.set()  # After an error or Ctrl-C, the other threads start nothing new.
            raise

    run_together([work] * min(thread_count(rows), len(tasks) or 1), rows)
