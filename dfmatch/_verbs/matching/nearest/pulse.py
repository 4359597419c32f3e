"""Progress and Ctrl-C during a search that may be long."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from dfmatch._engine.callback import Callback
from dfmatch._engine.sample import Sample
from dfmatch._engine.threads import stop_if_cancelled
from dfmatch._kernels.nearest.taking import EVERY, Rules
from dfmatch._progress import stage

ROWS_WORTH_A_PULSE = 10_000


@contextmanager
def pulsing(sample: Sample, rules: Rules, *, is_countable: bool) -> Iterator[None]:
    """If the searches are countable beforehand, the bar has an end."""
    if sample.height < ROWS_WORTH_A_PULSE:
        yield
        return
    treated, controls = len(sample.treated.rows), len(sample.controls.rows)
    total = treated * min(rules.ratio, controls) if is_countable else None
    with stage("matching", total) as advance:

        def beat(searches: float, _: float) -> float:
            stop_if_cancelled()
            advance(searches)
            return 0.0

        with Callback(beat, partial(rules.pulse.fill, 0)).address() as address:
            # With several `within` columns, one search may visit much of its stratum.
            rules.pulse[:] = address, 128 if len(sample.inputs.within) > 1 else 32_768, 0
            try:
                yield
            finally:
                rules.pulse[EVERY] = -1
