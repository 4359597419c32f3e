"""Builds the match columns from sets."""

from dataclasses import replace
from functools import partial

import numpy as np

from dfmatch._columns.match_columns import Matched
from dfmatch._engine.sample import Sample
from dfmatch._engine.sorting import sort_rows
from dfmatch._engine.threads import run_together, small_slices
from dfmatch._kernels.arrays import Measured, Pairs, Sets, Sorted
from dfmatch._kernels.match_columns.one_to_one import Partners, mark_side, scatter_pairs
from dfmatch._kernels.match_columns.scatter import Group, Output, scatter_group
from dfmatch._kernels.match_columns.tallies import (
    Tallies,
    mark_matched,
    number_sets,
    order_by_controls,
    tally_sets,
)
from dfmatch._types import Estimand, Floats, Indices, Ints, Keep


def assemble(sample: Sample, sets: Sets, estimand: Estimand, keep: Keep) -> Matched:
    return _assemble(sample, sample.treated, sample.controls, sets, sample.height, estimand, keep)


def assemble_pairs(sample: Sample, owner: Indices, keep: Keep) -> Matched:
    """For sets of one treated row and one control, in which every weight is 1."""
    partners, height = Partners(sample.treated, sample.controls, owner), sample.height
    treated, controls = np.zeros((2, height // 32 + 1), np.int64)
    run_together(
        [
            partial(mark_side, partners, True, treated),
            partial(mark_side, partners, False, controls),
        ],
        height,
    )
    matched = treated + controls  # They share no row, so both halves of each word add up.
    output, result = _blank(matched, height, keep, None)
    leaders = (controls, False) if sample.inputs.swapped else (treated, True)

    scatters = [
        partial(scatter_pairs, partners, *leaders, output, *part)
        for part in small_slices(len(owner))
    ]
    run_together(scatters, height)
    return result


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
    treated_rows = sample.treated.rows.astype(np.float64)
    if not sample.inputs.swapped:
        return treated_rows
    first_rows = np.full(len(treated_rows), sample.height, np.int32)
    np.minimum.at(first_rows, pairs.treated, sample.controls.rows[pairs.control])
    ranks = np.empty(len(treated_rows))
    ranks[sort_rows(treated_rows, first_rows, sample.height + 1).rows] = np.arange(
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
    stands_for = (estimand != "ATC", estimand != "ATT")
    output, result = _blank(matched, height, keep, stands_for[::-1] if swapped else stands_for)
    groups = (
        Group(True, treated, sets.of_treated, controls.values),
        Group(False, controls, sets.of_control, treated.values),
    )
    # The matched rows crowd where the groups overlap, so equal slices are not equal work.
    slices = [(group, part) for group in groups for part in small_slices(len(group.set_of))]
    run_together(
        [partial(scatter_group, group, tallies, output, *part) for group, part in slices], height
    )
    return result


def _blank(
    matched: Ints, height: int, keep: Keep, stands_for: tuple[bool, bool] | None
) -> tuple[Output, Matched]:
    """The same columns of zeros, for the kernels and for the back end.

    `matched` is a row set. Without `stands_for` there are no weights to write.
    """
    earlier, last_word = divmod(int(matched[-1]), 2**32)
    size = earlier + last_word.bit_count() if keep == "matched" else height
    block = np.zeros((3 if stands_for else 2, size))  # One allocation takes far fewer page faults.
    ids, weights = block[0].view(np.int64), block[2] if stands_for else np.empty(0)
    places = matched if size < height else matched[:0]
    output = Output(places, ids, block[1], weights, *stands_for or (True, True))
    bitmap = matched.astype(np.uint32)
    return output, Matched(
        ids, block[1], weights if stands_for else None, bitmap, height, keep == "matched"
    )


def on_a_line(sample: Sample, measured: Measured) -> tuple[Sample, Pairs]:
    """The same pairs, with scores that give their distances: 0, and a control for each pair."""
    (treated, control), distances = measured
    ends = np.array([0, len(distances)], np.int64)
    zeros = sample.treated._replace(values=np.zeros(len(sample.treated.rows)))
    controls = Sorted(distances, sample.controls.rows[control], ends)
    return replace(sample, treated=zeros, controls=controls), Pairs(
        treated, np.arange(len(distances), dtype=np.int32)
    )
