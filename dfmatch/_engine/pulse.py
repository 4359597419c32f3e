"""Progress and Ctrl-C during a kernel that may be long."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from dfmatch._engine.callback import Callback
from dfmatch._engine.threads import stop_if_cancelled
from dfmatch._kernels.pulse import ADDRESS, EVERY, SEARCHES
from dfmatch._progress import stage
from dfmatch._types import Ints

ROWS_WORTH_A_PULSE = 2_000
QUICK_SEARCHES, SLOW_SEARCHES = 32_768, 64  # To a beat. A slow one may visit all of its stratum.


@contextmanager
def pulsing(pulse: Ints, rows: int, total: float | None, every: int) -> Iterator[None]:
    if rows < ROWS_WORTH_A_PULSE:
        yield
        return
    with stage("matching", total) as advance:

        def on_beat(progress: float, _: float) -> float:
            stop_if_cancelled()
            advance(progress)
            return 0.0

        with Callback(on_beat, partial(pulse.fill, 0)).address() as address:
            pulse[ADDRESS], pulse[EVERY], pulse[SEARCHES] = address, every, 0
            try:
                yield
            finally:
                pulse[EVERY] = -1
