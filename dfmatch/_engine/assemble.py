"""Builds the match columns from sets."""

from dataclasses import replace
from functools import partial

import numpy as np

from dfmatch._columns.match_columns import Matched
from dfmatch._engine.sample import Sample
from dfmatch._engine.sorting import sort_rows
from dfmatch._engine.threads import run_in_slices, run_together
from dfmatch._kernels.arrays import Pairs, Sets, Sorted
from dfmatch._kernels.match_columns.scatter import Group, Output, scatter_group
from dfmatch._kernels.match_columns.tallies import (
    Tallies,
    mark_matched,
    number_sets,
    order_by_controls,
    tally_sets,
)
from dfmatch._types import Estimand, Floats, Keep


def assemble(sample: Sample, sets: Sets, estimand: Estimand, keep: Keep) -> Matched:
    return _assemble(sample, sample.treated, sample.controls, sets, sample.height, estimand, keep)


def assemble_with_reuse(sample: Sample, pairs: Pairs, estimand: Estimand, keep: Keep) -> Matched:
    """Gives a control one copy of its row for each of its sets, in the order of their ids."""
    treated, controls = sample.treated, sample.controls
    control_rows = controls.rows[pairs.control]
    uses = np.bincount(control_rows, minlength=sample.height)
    copies = np.maximum(uses, 1)
    first_copy = (np.cumsum(copies, dtype=np.int64) - copies).astype(np.int32)
    by_row = sort_rows(_set_order(sample, pairs)[pairs.treated], control_rows, sample.height)
    place = np.empty(len(control_rows), np.int32)
    place[by_row.rows] = np.repeat(first_copy - by_row.starts[:-1], uses) + np.arange(
        len(place), dtype=np.int64
    )
    source_rows = np.repeat(np.arange(sample.height, dtype=np.int64), copies)
    matched = _assemble(
        sample,
        treated._replace(rows=first_copy[treated.rows]),
        controls._replace(values=controls.values[pairs.control], rows=place),
        sample.sets(pairs.treated),
        len(source_rows),
        estimand,
        keep,
    )
    return replace(matched, source_rows=source_rows)


def _set_order(sample: Sample, pairs: Pairs) -> Floats:
    """Sets go by their first truly treated row. If they share it, they go by their other row."""
    own_rows = sample.treated.rows.astype(np.float64)
    if not sample.inputs.swapped:
        return own_rows
    first_rows = np.full(len(own_rows), sample.height, np.int32)
    np.minimum.at(first_rows, pairs.treated, sample.controls.rows[pairs.control])
    ranks = np.empty(len(own_rows))
    ranks[sort_rows(own_rows, first_rows, sample.height + 1).rows] = np.arange(
        len(ranks), dtype=np.int64
    )
    return ranks


def _assemble(
    sample: Sample,
    treated: Sorted,
    controls: Sorted,
    sets: Sets,
    height: int,
    estimand: Estimand,
    keep: Keep,
) -> Matched:
    swapped, unit = sample.inputs.swapped, sample.unit()
    named = len(treated.values)
    tallies = Tallies(np.zeros((named, 4), np.int32), np.zeros(named))
    matched = np.zeros(height // 32 + 1, np.int64)

    def describe_sets() -> None:
        tally_sets(treated, controls, sets, unit, tallies, np.zeros(named))
        if swapped:
            order_by_controls(controls.rows, sets.of_control, tallies.counts)
        number_sets(tallies.counts, np.zeros(len(matched), np.int64))

    run_together([describe_sets, partial(mark_matched, treated, controls, sets, matched)], height)
    earlier, last_word = divmod(int(matched[-1]), 2**32)
    count = earlier + last_word.bit_count()

    size = count if keep == "matched" else height
    block = np.zeros((3, size))  # One allocation takes far fewer page faults than three.
    outputs = block[0].view(np.int64), block[1], block[2]
    places = matched if size < height else matched[:0]
    stands_for = (estimand != "ATC", estimand != "ATT")[:: -1 if swapped else 1]
    output = Output(places, *outputs, *stands_for)
    for group in (
        Group(True, treated, sets.of_treated, controls.values),
        Group(False, controls, sets.of_control, treated.values),
    ):
        run_in_slices(scatter_group, len(group.set_of), group, tallies, output)
    return Matched(*outputs, matched.astype(np.uint32), height, keep == "matched")
