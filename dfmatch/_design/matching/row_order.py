"""Warns when the order of the rows chose among equals for a material share of a match."""

import math
from collections.abc import Sequence

import numpy as np

from dfmatch._engine.distances.cloud import Kinds
from dfmatch._engine.sample import Sample
from dfmatch._errors import warn
from dfmatch._kernels.arrays import Pairs, Sets, Sorted
from dfmatch._kernels.distances.search import Space
from dfmatch._kernels.match_columns.equal_rows import count_among_equals, count_uses
from dfmatch._types import Ints, Numbers

FEWEST_MATCHED, FEWEST_CHOSEN = 30, 15
SORTED_BY_SOMETHING = (
    "If the rows are sorted by something that bears on the outcome, such as a date, the estimate "
    "or its interval is wrong."
)


def is_material(chosen: int, matched: int) -> bool:
    """The bias grows with the rows chosen, and the standard error only with their square root."""
    is_large = matched >= FEWEST_MATCHED and chosen >= FEWEST_CHOSEN
    return is_large and chosen > min(matched / 10, 5 * math.sqrt(matched))


def check_sets(sample: Sample, sets: Sets, *, is_full: bool) -> None:
    if not _has_ties(sample):
        return
    partners, is_used = np.zeros(len(sets.of_treated) + 1, np.int32), np.empty_like(sets.of_control)
    count_uses(sets.of_control, partners, is_used)
    partners = partners[:-1]
    uses: list[Numbers] = [partners, is_used]
    if is_full:  # Every row is used, and the size of its set gives its weight.
        sizes = partners + np.bincount(sets.of_treated, minlength=len(partners))
        uses = [partners[sets.of_treated], np.append(sizes, 0)[sets.of_control]]
    _warn(sample, [sample.treated, sample.controls], uses, "scores")


def check_pairs(sample: Sample, pairs: Pairs, *, pairing_matters: bool) -> None:
    if _has_ties(sample):
        groups = [sample.treated, sample.controls]
        uses = [
            np.bincount(rows, minlength=len(g.rows)) for rows, g in zip(pairs, groups, strict=True)
        ]
        _warn(sample, groups, uses, "scores", pairing_matters=pairing_matters)


def check_points(
    sample: Sample,
    pairs: Pairs,
    space: Space,
    sides: Sequence[Kinds],
    *,
    pairing_matters: bool = True,
) -> None:
    """`pairs` index the cloud, and `sides` are the seekers and their partners."""
    if sample.inputs.seed is not None:
        return
    uses = np.bincount(np.concatenate(pairs), minlength=len(sample.rows))
    groups = [
        Sorted(np.zeros(len(s.members.rows)), s.members.rows, s.members.starts) for s in sides
    ]
    passed_over = _equally_near(pairs, space, sides, uses)
    in_order = [uses[group.rows] for group in groups]
    _warn(sample, groups, in_order, "distances", passed_over, pairing_matters=pairing_matters)


def _equally_near(pairs: Pairs, space: Space, sides: Sequence[Kinds], uses: Ints) -> int:
    """The partners that were taken over an unused row elsewhere, which was just as near."""
    lists, slots, is_seeker = space.lists, np.empty(len(uses), np.int64), np.zeros(len(uses), bool)
    for side in sides:
        slots[side.members.rows] = np.repeat(
            np.arange(len(side.strata), dtype=np.int64), side.sizes
        )
    is_seeker[sides[0].members.rows] = True
    seekers, partners = np.where(is_seeker[pairs.treated], pairs, pairs[::-1])
    has_spare = np.zeros(len(sides[1].strata) + 1, bool)
    has_spare[slots[~is_seeker & (uses == 0)]] = True
    is_listed = np.arange(lists.slots.shape[1], dtype=np.int64) < lists.sizes[:, None]
    costs = np.where(is_listed, lists.costs, np.nan)
    is_tied = (costs[:, 1:] == costs[:, :-1]).any(axis=1)[slots[seekers]] & ~has_spare[
        slots[partners]
    ]
    kinds, partners = slots[seekers[is_tied]], partners[is_tied]
    near, costs = np.where(is_listed[kinds], lists.slots[kinds], -1), costs[kinds]
    taken = np.where(near == slots[partners, None], costs, -1).max(axis=1, initial=-1)
    return len(np.unique(partners[((costs == taken[:, None]) & has_spare[near]).any(axis=1)]))


def _has_ties(sample: Sample) -> bool:
    return sample.inputs.seed is None and bool((sample.scores[1:] == sample.scores[:-1]).any())


def _warn(
    sample: Sample,
    groups: Sequence[Sorted],
    uses: Sequence[Numbers],
    equal: str,
    more: int = 0,
    *,
    pairing_matters: bool = True,
) -> None:
    uses = [group.astype(np.int32, copy=False) for group in uses]
    chosen, tied = np.sum(list(map(count_among_equals, groups, uses)), axis=0).tolist()
    matched = sum(int(np.count_nonzero(group)) for group in uses)
    # Even if all are used, order decides who goes with whom, and so the standard error.
    chosen = tied if pairing_matters and 2 * tied > matched else chosen + more
    if is_material(chosen, matched):
        score = sample.inputs.score
        where = f" in {score}" if score and equal == "scores" else ""
        warn(
            "row order",
            f"row order chose among equal {equal}{where} for {chosen:,} of the {matched:,} "
            f"matched rows. {SORTED_BY_SOMETHING}",
            "Pass seed=, which takes equals at random.",
        )
