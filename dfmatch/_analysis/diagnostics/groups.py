"""Who was dropped, and how the groups' scores and covariates overlap."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dfmatch._analysis.comparison.description import Description
from dfmatch._analysis.comparison.phases import Phases
from dfmatch._columns.covariates import Labels
from dfmatch._statistics.balance import outside_overlap
from dfmatch._types import Floats, Mask, Numbers

_LEAST_CHANCE = 1e-5  # Of a region that only one group has, if the groups were alike.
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
    """Those that chance does not explain, in all strata together. The largest is first."""
    after = description.phases.after
    members = [(after.weights > 0) & (after.is_treated == group) for group in (0, 1)]
    rows, weights = ([part[own] for own in members] for part in (after.rows, after.weights))
    sizes, regions = np.array(list(map(len, rows))), []
    for field, values in description.rows.whole.stacked().items():
        for group, relation, value, is_inside in _apart(values, rows):
            people = int(np.count_nonzero(is_inside))
            if people and (sizes[group] / sizes.sum()) ** people < _LEAST_CHANCE:
                share = weights[group][is_inside].sum() / weights[group].sum()
                regions.append(Region(str(field.name), relation, value, group, people, share))
    return sorted(regions, key=lambda region: -region.share)


def _apart(values: Numbers | Labels, rows: list[Numbers]) -> Iterator[tuple[int, str, str, Mask]]:
    if isinstance(values, Labels):
        codes = [values.codes[own] + 1 for own in rows]
        counts = [np.bincount(own, minlength=len(values.levels) + 1)[1:] for own in codes]
        for group in (0, 1):
            lone = counts[group] * (counts[1 - group] == 0)
            if lone.any():
                yield group, "=", values.levels[lone.argmax()], codes[group] == lone.argmax() + 1
        return
    numbers = [values[own].astype(np.float64, copy=False) for own in rows]
    for group in (0, 1):
        low, high = (end.reduce(numbers[1 - group], initial=np.nan) for end in (np.fmin, np.fmax))
        yield group, "below", f"{low:.6g}", numbers[group] < low
        yield group, "above", f"{high:.6g}", numbers[group] > high
