"""The sums that describe each covariate in one shard. Arrays are by phase, stratum and group."""

from collections.abc import Iterator, Mapping
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from dfmatch._analysis.comparison.phases import Before, Comparison, Phases
from dfmatch._columns.covariates import Covariates, Labels, gaps_in, missing_level, read_covariate
from dfmatch._columns.field import Field, is_time
from dfmatch._columns.merging import Agreed
from dfmatch._columns.stacking import stack_covariate
from dfmatch._kernels.arrays import read_only
from dfmatch._progress import counted
from dfmatch._statistics.groups import WeightedGroups
from dfmatch._statistics.moments import Moments
from dfmatch._types import Floats, Mask, Numbers


class Known(NamedTuple):
    counts: Floats  # Of the people who have a value.
    totals: Floats  # Of their weights.
    gap_totals: Floats  # Of the others'.


class LevelSums(NamedTuple):
    totals: Floats  # The level comes after the phase.
    is_used: Mask


class CovariateSums(NamedTuple):
    """A date has neither `levels` nor `moments`: it shows only through its terms."""

    # The column's, its levels', and that of its gaps if they get a row.
    names: Agreed[tuple[str, list[str], str | None]]
    known: Known
    ks: Floats  # It is no sum, so only a whole table has it.
    levels: LevelSums | None = None
    moments: list[Moments] | None = None


class CovariateRows:
    def __init__(
        self, covariates: Mapping[Field, bool], may_have_gaps: bool, comparison: Comparison
    ) -> None:
        self.comparison, self.covariates = comparison, covariates
        self._may_have_gaps = may_have_gaps
        self._parts = {
            field: comparison.read(field, partial(read_covariate, is_declared=is_declared))
            for field, is_declared in covariates.items()
        }

    @cached_property
    def phases(self) -> Phases:
        return self.comparison.phases()

    def stacked(self) -> Covariates:
        """Each column, by the positions of the comparison."""
        return {field: stack_covariate(field, parts, False) for field, parts in self._parts.items()}

    def has_gap(self) -> Mask:
        """Whether each row of the matched frame lacks a covariate."""
        has_gap = np.zeros(self.comparison.frame.height, bool)
        for parts in self._parts.values():
            if (gaps := gaps_in(parts[0])) is not None:
                has_gap |= gaps
        return has_gap

    def of_columns(self, with_ks: bool) -> Iterator[CovariateSums]:
        for field, parts in counted("comparing covariates", self._parts.items()):
            is_date = is_time(field.dtype)
            values = stack_covariate(field, parts, self.covariates[field] and not is_date)
            sums = self._outline(str(field.name), values, missing_level(values))
            if isinstance(values, Labels):
                yield sums._replace(levels=self._levels(values))
            else:
                yield sums if is_date else self._with_moments(sums, values, with_ks)

    def of_terms(
        self, formula: str, before: Before | None, with_ks: bool
    ) -> Iterator[CovariateSums]:
        from dfmatch._analysis.comparison.formula_rows import formula_rows

        for name, values in formula_rows(formula, self._parts, before, self.phases):
            yield self._with_moments(self._outline(name, values, None), values, with_ks)

    def _outline(self, name: str, values: Numbers | Labels, gap_level: str | None) -> CovariateSums:
        gaps = gaps_in(values) if self._may_have_gaps else None

        def known(phase: WeightedGroups) -> list[Floats]:
            if gaps is None:
                return [phase.counts, phase.totals, np.zeros(phase.totals.shape)]
            is_gap = gaps[phase.rows]
            parts = ~is_gap * 1.0, ~is_gap * phase.weights, is_gap * phase.weights
            return [phase.total(part) for part in parts]

        by_phase = np.array([known(self.phases.before), known(self.phases.after)])
        levels = values.levels if isinstance(values, Labels) else []
        no_ks = np.full((2, self.phases.after.count), np.nan)
        return CovariateSums(
            Agreed((name, levels, gap_level)), Known(*by_phase.swapaxes(0, 1)), no_ks
        )

    def _levels(self, values: Labels) -> LevelSums:
        is_used = np.zeros(len(values.levels) + 1, bool)  # The last is for gaps.
        for phase in self.phases[:2]:
            is_used[values.codes[phase.rows]] = True
        totals = np.array([phase.level_totals(values) for phase in self.phases[:2]])
        return LevelSums(totals, is_used[:-1])

    def _with_moments(self, sums: CovariateSums, values: Numbers, with_ks: bool) -> CovariateSums:
        column, groups = read_only(values), self.phases[:2]
        moments = [phase.moments(column) for phase in groups]
        if with_ks and not all(phase.is_binary for phase in moments):
            for at in range(not self.phases.has_before, 2):
                sums.ks[at] = groups[at].ks(column, moments[at].totals)
        return sums._replace(moments=moments)
