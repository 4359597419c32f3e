"""Progress and Ctrl-C during a kernel that may be long."""

from collections.abc import Callable
from functools import partial

from dfmatch._engine.threads import Result, in_worker
from dfmatch._kernels.monitor import PROGRESS, STOP
from dfmatch._progress import stage
from dfmatch._types import Ints

ROWS_WORTH_MONITORING = 2_000


def monitored(monitor: Ints, rows: int, total: float | None, work: Callable[[], Result]) -> Result:
    """`work` calls kernels that have the `monitor`, and count up to `total` in it."""
    if rows < ROWS_WORTH_MONITORING:
        return work()
    shown = int(monitor[PROGRESS])
    with stage("matching", total) as advance:

        def show() -> None:
            nonlocal shown
            earlier, shown = shown, int(monitor[PROGRESS])
            advance(shown - earlier)

        return in_worker(work, show, partial(monitor.put, STOP, 1))
