"""Who was dropped, and how the groups' scores and covariates overlap."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dfmatch._analysis.comparison.description import Description
from dfmatch._analysis.comparison.phases import Phases
from dfmatch._columns.covariates import Labels, as_array
from dfmatch._statistics.balance import chances_outside, outside_overlap
from dfmatch._types import Floats, Numbers

_LEAST_CHANCE = 1e-5  # Of a region that only one group has, if the groups were alike.
_FEWEST, _PILE = 5, 0.1  # The people in a region, and the share of a group at its last value.
_RELATIONS = {"=": np.equal, "below": np.less, "above": np.greater}
_SEPARATED = 1e-5  # A score this near to 0 or 1.


def place_of_largest(values: Floats) -> tuple[int, ...]:
    return tuple(map(int, np.unravel_index(np.nan_to_num(values, nan=-1).argmax(), values.shape)))


class DroppedMean(NamedTuple):
    covariate: int
    dropped: float
    kept: float
    gap: float  # In standard deviations.


def how_the_dropped_differ(description: Description, group: int) -> DroppedMean | None:
    """The dropped are those before less those after, in all strata together."""
    rows = description.covariates
    sums = np.array([np.nan_to_num(row.totals * row.means)[..., group].sum(axis=1) for row in rows])
    totals = np.array([row.totals[..., group].sum(axis=1) for row in rows])
    left, kept = totals[:, 0] - totals[:, 1], sums[:, 1] / totals[:, 1]
    dropped = (sums[:, 0] - sums[:, 1]) / np.where(left > 1e-9 * totals[:, 0], left, np.nan)
    scales = np.sqrt([np.nan_to_num(row.scale**2).mean() for row in rows])
    gaps = np.abs(dropped - kept) / np.where(scales > 0, scales, np.nan)
    (at,) = place_of_largest(gaps)
    return None if np.isnan(gaps[at]) else DroppedMean(at, dropped[at], kept[at], gaps[at])


def outside_the_others(phases: Phases, scores: Floats) -> Floats:
    """The people whose score is beyond the other group's range, by phase and group."""
    everyone = scores[phases.before.rows], phases.before.codes
    masks = (outside_overlap(scores[p.rows], p.codes, p.count, everyone) for p in phases[:2])
    return np.array([p.total(mask).sum(axis=0) for p, mask in zip(phases[:2], masks, strict=True)])


def expected_outside(phases: Phases, scores: Floats, group: int) -> float:
    """How many of that group would be beyond the other's range on average, by the score."""
    before, total = phases.before, 0.0
    others = 1 - scores[before.rows] if group else scores[before.rows]
    for stratum in range(before.count):
        is_own = (before.strata == stratum) & (others >= 0)
        total += chances_outside(others[is_own]) @ (before.is_treated[is_own] == group)
    return total


def below_each_arm(phases: Phases, scores: Floats) -> Floats:
    """For each arm, the share of everyone whose score for it is lower than all its members'.

    The second row has the share that the scores themselves imply. `scores` are by arm and row.
    """
    before, counts = phases.before, np.zeros((2, len(scores)))
    for stratum in range(before.count):
        rows, arms = (own[before.strata == stratum] for own in (before.rows, before.groups))
        for arm, own in enumerate(scores[:, rows]):
            counts[0, arm] += np.count_nonzero(own < own.min(initial=1, where=arms == arm))
            counts[1, arm] += chances_outside(own).sum()
    return counts / len(before.rows)


def separated_people(phases: Phases, scores: Floats) -> Floats:
    """Those whose score is all but 0 or 1, by phase and group."""
    is_certain = np.minimum(scores, 1 - scores) < _SEPARATED
    return np.array([phase.total(is_certain[phase.rows]).sum(axis=0) for phase in phases[:2]])


def score_gaps(phases: Phases, scores: Floats) -> tuple[Floats, Floats] | None:
    """Each stratum's gap in mean score, and that over SD sqrt(1 / ESS1 + 1 / ESS0)."""
    before, after = phases[:2]
    known = scores[before.rows]
    known = scores[after.rows] if np.isnan(known).all() else known
    known = known[~np.isnan(known)]
    if len(known) < 2:
        return None
    gaps = np.abs(np.diff(after.moments(scores).means))[:, 0]
    chance = known.std(ddof=1) * np.sqrt((1 / after.sizes.effective_sizes()).sum(axis=1))
    return gaps, np.where(gaps == 0, 0, gaps / chance)


class Region(NamedTuple):
    """A level, or an end of a range, in which only one group has analysed people."""

    column: str
    relation: str  # "=", "below" or "above".
    value: str
    group: int
    people: int
    share: float  # Of the group's weight.


def one_sided_regions(description: Description) -> list[Region]:
    """Those that chance does not explain, in all strata together. The largest is first.

    Past a value at which many of the other group stop, the unmatched count as evidence too.
    """
    before, after = description.phases[:2]
    members = [(after.weights > 0) & (after.is_treated == group) for group in (0, 1)]
    rows, weights = ([part[own] for own in members] for part in (after.rows, after.weights))
    regions, copies = [], description.copy_count
    effective = description.sizes[1].effective_sizes().sum(axis=0)
    for field, values in description.rows.whole.stacked().items():
        column = as_array(values)
        for group, relation, edge in _apart(values, rows):
            is_inside = _RELATIONS[relation](column[rows[group]], edge)
            people, sizes = round(np.count_nonzero(is_inside) / copies), list(map(len, rows))
            if people < _FEWEST:
                continue
            share = weights[group][is_inside].sum() / weights[group].sum()
            # Under weights, the other group is thin wherever each of its people counts for many.
            thin = max(1 - share, 0) ** effective[1 - group]
            chance = max((sizes[group] / sum(sizes)) ** people, thin)
            if relation == "=" or np.mean(column[rows[1 - group]] == edge) > _PILE:
                is_own = before.is_treated == group
                everyone = is_own[_RELATIONS[relation](column[before.rows], edge)]
                chance = is_own.mean() ** (len(everyone) / copies) if everyone.all() else chance
            if chance < _LEAST_CHANCE:
                value = values.levels[int(edge)] if isinstance(values, Labels) else f"{edge:.6g}"
                regions.append(Region(str(field.name), relation, value, group, people, share))
    return sorted(regions, key=lambda region: -region.share)


def _apart(values: Numbers | Labels, rows: list[Numbers]) -> Iterator[tuple[int, str, float]]:
    """For each group: the largest level that the other lacks, or the ends of the other's range."""
    picked = [as_array(values)[own] for own in rows]
    for group in (0, 1):
        if isinstance(values, Labels):
            own, other = (
                np.bincount(picked[at] + 1, minlength=len(values.levels) + 1)[1:]
                for at in (group, 1 - group)
            )
            if (lone := own * (other == 0)).any():
                yield group, "=", int(lone.argmax())
        else:
            others = picked[1 - group].astype(np.float64, copy=False)
            yield group, "below", np.fmin.reduce(others, initial=np.nan)
            yield group, "above", np.fmax.reduce(others, initial=np.nan)
