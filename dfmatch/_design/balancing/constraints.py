"""A constraint for each SMD that the `balance` verb reports."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dfmatch._columns.covariates import Covariates as Columns
from dfmatch._columns.covariates import Labels, as_array, gaps_in
from dfmatch._columns.design import MOST_CELLS, MOST_COLUMNS
from dfmatch._columns.field import is_time
from dfmatch._columns.stacking import stack_covariate
from dfmatch._design.balancing.promises import Promise, is_binary, known_means, smd_scales
from dfmatch._design.balancing.tolerances import Tolerances
from dfmatch._design.fit_warnings import far_value
from dfmatch._engine.threads import run_in_slices
from dfmatch._errors import MatchError, warn
from dfmatch._kernels.balance.rows import Covariates
from dfmatch._statistics.regression.diagnosis import FAR, far_values, farthest, sampling_step
from dfmatch._types import Estimand, Floats, Ints, Mask, Numbers

_TILE = 4096


class _Part(NamedTuple):
    """The constraints of one number or one category."""

    name: str
    values: Numbers  # With no gaps.
    allowances: Floats  # For each level, if it is a category.
    is_category: bool = False
    centre: float = 0.0
    unit: float = 1.0


class Sampling(NamedTuple):
    weights: Floats
    start: Numbers  # The rows of the best match without tolerances.


class Constraints:
    """`before` marks the rows that set the SMDs' scale. All arrays are in input order.

    The search sees each number in its standard deviations, and each category's levels in order of
    size. So it takes the same steps whatever their units and spellings are.
    """

    @np.errstate(invalid="ignore", divide="ignore", over="ignore")
    def __init__(
        self,
        tolerances: Tolerances,
        columns: Columns,
        is_treated: Mask,
        before: Mask,
        estimand: Estimand,
        default: float,
        sampling: Sampling | None = None,
    ) -> None:
        self._is_treated, self._estimand = is_treated, estimand
        self._sampling, self._weights = sampling, sampling.weights if sampling else None
        self._groups = [np.flatnonzero(before & (is_treated == group)) for group in (False, True)]
        self._before = slice(None) if before.all() else np.flatnonzero(before)
        self.promises = list[Promise]()
        # With any of these rows no match could keep its promises, or they stand for no one.
        self.is_out_of_reach = sampling.weights == 0 if sampling else np.zeros(len(before), bool)
        parts = [
            part
            for name, values in _reported(tolerances, columns, before)
            for part in self._parts(name, values, tolerances.of(name, default))
        ]
        parts.sort(key=lambda part: part.is_category)
        self.names = [part.name for part in parts for _ in part.allowances]
        # Rounding must not carry an SMD past its tolerance, nor forbid a difference of zero.
        allowances = np.concatenate([np.empty(0), *(part.allowances / part.unit for part in parts)])
        self.allowances: Floats = np.maximum(allowances * (1 - 1e-9), 1e-13)
        self.covariates = _stacked(parts, len(is_treated))

    @np.errstate(invalid="ignore", over="ignore")
    def overstepped(self, rows: Ints) -> Mask:
        """The constraints of each covariate whose reported SMD is too large in `rows`."""
        rows = np.sort(rows)
        groups = rows[self._is_treated[rows]], rows[~self._is_treated[rows]]
        return np.isin(self.names, [one.name for one in self.promises if not one.is_kept(*groups)])

    def _promise(self, name: str, values: Numbers | Labels, tolerance: float) -> Promise:
        self.promises.append(Promise(name, values, self._scales(values), tolerance, self._weights))
        return self.promises[-1]

    def _scales(self, values: Numbers | Labels) -> Floats:
        return smd_scales(values, self._groups, self._weights, self._estimand)

    def _parts(self, name: str, values: Numbers | Labels, tolerance: float) -> Iterator[_Part]:
        values = self._by_size(values) if isinstance(values, Labels) else values
        gaps = gaps_in(values)
        gaps = gaps if gaps is not None and gaps[self._before].any() else None
        promise = self._promise(name, values, tolerance)
        if not (isinstance(values, Labels) or is_binary(values[self._before])):
            values = self._within_reach(promise, values)
        if self._sampling:
            yield from self._weighted_parts(promise, values, self._sampling)
            yield from () if gaps is None else self._parts(name, gaps, tolerance)
            return
        if gaps is None:
            if isinstance(values, Labels):  # Only skipped rows have gaps, so any level will do.
                values = Labels(values.codes.clip(0), values.levels)
            yield self._part(name, _filled(values, gaps_in(values), 0), tolerance, promise.scales)
            return
        # Describing only the rows that have a value is no linear constraint.
        known = as_array(values)[self._before][~gaps[self._before]]
        values = _filled(values, gaps, known.mean() if len(known) else 0)
        filled = self._part(name, values, tolerance, self._scales(values))
        # A mean of the known values moves by more than that of all, as they are fewer.
        share = 1 - max(gaps[rows].mean() for rows in self._groups if len(rows))
        reported = filled.allowances[: len(promise.scales)]
        np.minimum(reported, tolerance * promise.scales * share, out=reported)
        yield filled
        if not filled.is_category:
            yield from self._parts(name, gaps, tolerance)

    def _by_size(self, labels: Labels) -> Labels:
        controls, treated = (
            np.bincount(labels.codes[rows] + 1, minlength=len(labels.levels) + 1)[1:]
            for rows in self._groups
        )
        order = np.lexsort((controls, treated))[::-1][
            : max(np.count_nonzero(controls + treated), 1)
        ]
        codes = np.full(len(labels.levels) + 1, -1, np.int32)
        codes[order] = np.arange(len(order), dtype=np.int32)
        return Labels(codes[labels.codes], [labels.levels[at] for at in order])

    def _within_reach(self, promise: Promise, values: Numbers) -> Numbers:
        """A value far past all of the other group's would drown the rest in every sum."""
        known = values[self._before]
        known = known if gaps_in(known) is None else known[np.isfinite(known)]
        low, high, scale = float(known.min()), float(known.max()), float(promise.scales[0])
        far = far_values(known[:: sampling_step(len(known))], high - low, lambda: known)
        if not scale < 1e150:
            raise MatchError(
                f"covariate {promise.name!r} has the value {max(low, high, key=abs):g}, too large "
                "for a standard deviation. Make it a missing value, or rescale the column."
            )
        if far:
            harm = "its mean can be balanced while the groups still differ"
            is_out_of_scale = abs(farthest(far)) > FAR * scale
            harm = "its rows have no like" if is_out_of_scale else harm
            warn(*far_value(promise.name, farthest(far), harm))
        reach = FAR * scale * max(promise.tolerance, 1)
        if not high - low > reach > 0:
            return values
        values, is_far = values.astype(np.float64), np.zeros(len(values), bool)
        for rows, others in (self._groups, self._groups[::-1]):
            theirs = values[others][np.isfinite(values[others])]
            if len(theirs):
                ends = theirs.min() - reach, theirs.max() + reach
                is_far[rows] = (values[rows] < ends[0]) | (values[rows] > ends[1])
        is_far &= np.isfinite(values)
        self.is_out_of_reach |= is_far
        near = values[~is_far & np.isfinite(values)]
        return np.where(is_far, near.mean() if len(near) else 0, values)

    def _part(self, name: str, values: Numbers | Labels, tolerance: float, scales: Floats) -> _Part:
        if isinstance(values, Labels):
            return _Part(name, values.codes, tolerance * scales, is_category=True)
        if is_binary(values[self._before]):  # Counts stay whole numbers.
            return _Part(name, values, tolerance * scales)
        known = values[self._before]
        unit = max(float(scales[0]), float(known.max()) / 100 - float(known.min()) / 100) or 1
        return _Part(name, values, tolerance * scales, False, float(known.mean()), unit)

    def _weighted_parts(
        self, promise: Promise, values: Numbers | Labels, sampling: Sampling
    ) -> Iterator[_Part]:
        """A weighted mean is a ratio, so each is constrained by its linear part about the start."""
        weights, start = sampling
        is_known = np.isfinite(values) if not isinstance(values, Labels) else values.codes >= 0
        weights, centres = weights * is_known, known_means(values, start, weights)
        sides = [weights[start[self._is_treated[start] == group]].mean() or 1 for group in (0, 1)]
        weights /= np.take(sides, self._is_treated)
        for at, scale in enumerate(promise.scales):
            column = values.codes == at if isinstance(values, Labels) else values
            parts = np.where(weights > 0, weights * (column - np.nan_to_num(centres[at])), 0.0)
            yield self._part(promise.name, parts, promise.tolerance, np.array([scale]))


def _filled(values: Numbers | Labels, gaps: Mask | None, mean: float) -> Numbers | Labels:
    if gaps is None:
        return values
    if isinstance(values, Labels):
        return Labels(
            np.where(gaps, np.int32(len(values.levels)), values.codes), [*values.levels, ""]
        )
    return np.where(gaps, mean, values)


def _reported(
    tolerances: Tolerances, columns: Columns, before: Mask
) -> Iterator[tuple[str, Numbers | Labels]]:
    """Each column, and each of a formula's other terms. A date shows only through those."""
    for (field, values), is_declared in zip(
        columns.items(), tolerances.covariates.values(), strict=True
    ):
        if not is_time(field.dtype):
            yield str(field.name), stack_covariate(field, [values], is_declared)
        elif (gaps := gaps_in(values)) is not None:
            yield str(field.name), gaps
    if tolerances.formula:
        from dfmatch._columns.formulas.terms import other_terms, spelt_out, term_columns

        for term in other_terms(tolerances.formula):
            names = term_columns(term, [field.name for field in columns])
            used = {field: values for field, values in columns.items() if field.name in names}
            lacking = [mask for mask in map(gaps_in, used.values()) if mask is not None]
            rows = np.flatnonzero(before & ~np.any(lacking, axis=0))
            for _, numbers in spelt_out([term], used, rows) if len(rows) else ():
                every_row = np.full(len(before), np.nan)
                every_row[rows] = numbers
                yield str(term), every_row


def _stacked(parts: list[_Part], height: int) -> Covariates:
    numbers = [part for part in parts if not part.is_category]
    count = sum(len(p.allowances) for p in parts)
    if count > MOST_COLUMNS or len(numbers) * height > MOST_CELLS:
        raise MatchError(
            f"there are {count:,} numbers and levels to balance, in {height:,} rows. The limits "
            f"are {MOST_COLUMNS:,} of them, and {MOST_CELLS:,} numbers. Match within a large "
            "category with group_by, or merge its rare levels."
        )
    stacked = Covariates(
        np.empty((height, len(numbers))), np.empty((height, len(parts) - len(numbers)), np.int32)
    )
    first = len(numbers)
    for at, part in enumerate(parts[len(numbers) :]):
        stacked.levels[:, at], first = part.values + first, first + len(part.allowances)

    def fill(start: int, stop: int) -> None:
        tile = np.empty((len(numbers), _TILE + 8))
        for low in range(start, stop, _TILE):
            rows = slice(low, min(low + _TILE, stop))
            for column, part in zip(tile[:, : rows.stop - low], numbers, strict=True):
                np.subtract(part.values[rows], part.centre, out=column)
                column /= part.unit
            stacked.numbers[rows] = tile[:, : rows.stop - low].T

    run_in_slices(fill, height)
    return stacked
