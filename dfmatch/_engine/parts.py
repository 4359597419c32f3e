"""Spreads a matching loop over threads, at the borders of strata."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from dfmatch._engine.limit import Limit
from dfmatch._engine.sample import Sample
from dfmatch._engine.threads import even_parts, run_together, thread_count
from dfmatch._kernels.arrays import Sorted
from dfmatch._types import Indices


def owners_in_parts(
    sample: Sample, limit: Limit, owners_of: Callable[[Sample, Limit], Indices]
) -> Indices:
    """`owners_of` must treat each stratum on its own, and leave warnings to its caller."""
    treated, controls = sample.treated, sample.controls
    parts = even_parts(treated.starts + controls.starts) if thread_count(sample.height) > 1 else []
    if len(parts) < 2 or limit.function:  # A function may run in Python, one thread at a time.
        return owners_of(sample, limit)
    owner = np.empty(len(controls.rows), np.int32)

    def match(part: slice) -> None:
        (part_treated, first), (part_controls, place) = _cut(treated, part), _cut(controls, part)
        widths = None if limit.widths is None else limit.widths[first]
        found = owners_of(
            replace(sample, treated=part_treated, controls=part_controls),
            replace(limit, widths=widths),
        )
        owner[place] = found + (found >= 0) * np.int32(first.start) if first.start else found

    run_together([partial(match, part) for part in parts], sample.height)
    return owner


def _cut(group: Sorted, part: slice) -> tuple[Sorted, slice]:
    starts = group.starts[part]
    rows = slice(int(starts[0]), int(starts[-1]))
    return Sorted(group.values[rows], group.rows[rows], starts - starts[0]), rows
