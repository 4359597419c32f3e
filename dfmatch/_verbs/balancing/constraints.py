"""A constraint for each SMD that the `balance` verb reports."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dfmatch._columns.covariates import Covariates as Columns
from dfmatch._columns.covariates import Labels, as_array, gaps_in
from dfmatch._columns.design import MOST_CELLS, MOST_COLUMNS
from dfmatch._columns.field import is_time
from dfmatch._columns.stacking import stack_covariate
from dfmatch._engine.threads import run_in_slices
from dfmatch._errors import MatchError
from dfmatch._kernels.balance.rows import Covariates
from dfmatch._statistics.balance import SMD_SHARES, smd_scale
from dfmatch._types import Estimand, Floats, Ints, Mask, Numbers
from dfmatch._verbs.balancing.tolerances import Tolerances

_TILE = 4096


class _Part(NamedTuple):
    """The constraints of one number or one category."""

    name: str
    values: Numbers  # With no gaps.
    allowances: Floats  # For each level, if it is a category.
    is_category: bool = False
    centre: float = 0.0
    unit: float = 1.0


class _Gapped(NamedTuple):
    """`balance` describes these on the rows that have a value, which is no linear constraint."""

    name: str
    values: Numbers | Labels
    allowances: Floats


class Constraints:
    """`before` marks the rows that set the SMDs' scale. All arrays are in input order."""

    def __init__(
        self,
        tolerances: Tolerances,
        columns: Columns,
        is_treated: Mask,
        before: Mask,
        estimand: Estimand,
        default: float,
    ) -> None:
        self._is_treated, self._shares, self._gapped = (
            is_treated,
            SMD_SHARES[estimand],
            list[_Gapped](),
        )
        self._groups = [np.flatnonzero(before & (is_treated == group)) for group in (False, True)]
        self._before = slice(None) if before.all() else np.flatnonzero(before)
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

    def overstepped(self, rows: Ints) -> Mask:
        """The constraints of each covariate with gaps whose reported SMD is too large in `rows`."""
        names = []
        for name, values, allowances in self._gapped:
            treated, controls = (
                _known_means(values, rows[self._is_treated[rows] == group])
                for group in (True, False)
            )
            names += [name] * bool(
                (np.abs(treated - controls) > allowances * (1 - 1e-9) + 1e-15).any()
            )
        return np.isin(self.names, names)

    def _parts(self, name: str, values: Numbers | Labels, tolerance: float) -> Iterator[_Part]:
        gaps = gaps_in(values)
        if gaps is None or not gaps[self._before].any():
            yield self._part(name, _filled(values, gaps, 0), tolerance)
            return
        reported = tolerance * self._scales(values, gaps)
        self._gapped.append(_Gapped(name, values, reported))
        known = as_array(values)[self._before][~gaps[self._before]]
        filled = self._part(
            name, _filled(values, gaps, known.mean() if len(known) else 0), tolerance
        )
        # A mean of the known values moves by more than that of all, as they are fewer.
        share = 1 - max(gaps[rows].mean() for rows in self._groups if len(rows))
        filled.allowances[: len(reported)] = np.minimum(
            filled.allowances[: len(reported)], reported * share
        )
        yield filled
        if not filled.is_category:
            yield self._part(name, gaps, tolerance)

    def _part(self, name: str, values: Numbers | Labels, tolerance: float) -> _Part:
        scales = self._scales(values, None)
        if isinstance(values, Labels):
            return _Part(name, values.codes, tolerance * scales, is_category=True)
        if self._is_binary(values):  # Counts stay whole numbers.
            return _Part(name, values, tolerance * scales)
        known = values[self._before]
        low, high = float(known.min()), float(known.max())
        # With a power of two, and a multiple of it, sums of whole numbers stay exact.
        unit = 2.0 ** (math.frexp(max(float(scales[0]), high / 100 - low / 100))[1] - 1)
        return _Part(
            name, values, tolerance * scales, False, round(known.mean() / unit) * unit, unit
        )

    def _is_binary(self, values: Numbers) -> bool:
        def holds(part: Numbers) -> bool:
            return bool(((part == 0) | (part == 1) | ~np.isfinite(part)).all())

        return holds(values[self._before][:100]) and holds(values[self._before])

    def _scales(self, values: Numbers | Labels, gaps: Mask | None) -> Floats:
        """Of the SMD: one, or one for each level. Zero where it is undefined."""
        groups = [rows if gaps is None else rows[~gaps[rows]] for rows in self._groups]
        freedom = np.array([len(rows) for rows in groups], np.float64)
        if isinstance(values, Labels) or self._is_binary(values):
            shares = np.column_stack([_known_means(values, rows) for rows in groups])
            variances = shares * (1 - shares)
        else:
            variances = np.array([[_variance(values[rows]) for rows in groups]])
            freedom = np.maximum(freedom - 1, 0)
        return np.nan_to_num(smd_scale(variances, self._shares, freedom))


def _variance(values: Numbers) -> float:
    """Measured from its first value, a constant has none at all."""
    return (
        float(np.subtract(values, values[0], dtype=np.float64).var(ddof=1))
        if len(values) > 1
        else np.nan
    )


def _known_means(values: Numbers | Labels, rows: Ints) -> Floats:
    if isinstance(values, Labels):
        counts = np.bincount(values.codes[rows] + 1, minlength=len(values.levels) + 1)[1:]
        shares: Floats = counts / (counts.sum() or np.nan)
        return shares
    picked = values[rows]
    picked = picked[np.isfinite(picked)] if picked.dtype.kind == "f" else picked
    return np.array([picked.mean() if len(picked) else np.nan])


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
    numbers, count = (
        [part for part in parts if not part.is_category],
        sum(len(p.allowances) for p in parts),
    )
    if count > MOST_COLUMNS or len(numbers) * height > MOST_CELLS:
        raise MatchError(
            f"there are {count:,} numbers and levels to balance, in {height:,} rows. The limits "
            f"are {MOST_COLUMNS:,} of them, and {MOST_CELLS:,} numbers. Match within a large "
            "category with group_by, or merge its rare levels."
        )
    found = Covariates(
        np.empty((height, len(numbers))), np.empty((height, len(parts) - len(numbers)), np.int32)
    )
    first = len(numbers)
    for at, part in enumerate(parts[len(numbers) :]):
        found.levels[:, at], first = part.values + first, first + len(part.allowances)

    def fill(start: int, stop: int) -> None:
        tile = np.empty((len(numbers), _TILE + 8))
        for low in range(start, stop, _TILE):
            rows = slice(low, min(low + _TILE, stop))
            for column, part in zip(tile[:, : rows.stop - low], numbers, strict=True):
                np.subtract(part.values[rows], part.centre, out=column)
                column /= part.unit
            found.numbers[rows] = tile[:, : rows.stop - low].T

    run_in_slices(fill, height)
    return found
