"""Progress and Ctrl-C during a kernel that may be long."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from dfmatch._engine.callback import Callback
from dfmatch._engine.threads import stop_if_cancelled
from dfmatch._kernels.monitor import ADDRESS, EVERY, SEARCHES
from dfmatch._progress import stage
from dfmatch._types import Ints

ROWS_WORTH_MONITORING = 2_000
QUICK_SEARCHES, SLOW_SEARCHES = (
    32_768,
    64,
)  # Between reports. A slow one may visit all of its stratum.


@contextmanager
def monitoring(monitor: Ints, rows: int, total: float | None, every: int) -> Iterator[None]:
    if rows < ROWS_WORTH_MONITORING:
        yield
        return
    with stage("matching", total) as advance:

        def on_report(progress: float, _: float) -> float:
            stop_if_cancelled()
            advance(progress)
            return 0.0

        with Callback(on_report, partial(monitor.fill, 0)).address() as address:
            monitor[ADDRESS], monitor[EVERY], monitor[SEARCHES] = address, every, 0
            try:
                yield
            finally:
                monitor[EVERY] = -1
