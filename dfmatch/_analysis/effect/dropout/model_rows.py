"""The rows that leaving is modelled on: all of a group's, whether matched or not."""

from collections.abc import Callable
from functools import cached_property
from typing import cast

import numpy as np
import polars as pl

from dfmatch._analysis.effect.rows import EffectRows
from dfmatch._analysis.effect.spec import Terms
from dfmatch._columns.covariates import Labels, gaps_in
from dfmatch._columns.design import Design
from dfmatch._columns.model import observed_sums, stand_in_means, with_gaps_indicated
from dfmatch._columns.shards import Held, Result
from dfmatch._columns.strata import number_strata
from dfmatch._errors import MatchError
from dfmatch._statistics.normal import chi_squared_tail
from dfmatch._statistics.regression.coding import Regression
from dfmatch._statistics.regression.fit import Fit
from dfmatch._statistics.regression.strata import fit_strata
from dfmatch._statistics.sums import reduce_runs, run_starts, sum_by
from dfmatch._statistics.variance import cluster_squares
from dfmatch._types import Floats, Indices, Numbers

_FEWEST_TO_TEST = 10


class ModelRows:
    """A cell is one group of one stratum. The rows are in order of cell.

    `merging` gives each of the sample's strata the one in which it is modelled.
    """

    def __init__(self, shard: EffectRows, merging: Indices | None = None) -> None:
        self.shard, frame = shard, shard.frame
        self._strata = shard.strata if merging is None else merging[shard.strata]
        self.count = 2 * (len(shard.first_rows) if merging is None else int(merging.max()) + 1)
        is_usable = shard.gaps.complete(frame.height)
        if shard.sampling is not None:
            is_usable &= shard.sampling > 0
        rows, cells = np.flatnonzero(is_usable), 2 * self._strata + frame.is_treated
        narrow = cells[rows].astype(np.min_scalar_type(self.count))  # NumPy then sorts by radix.
        self.rows = rows[np.argsort(narrow, kind="stable")]
        self.cells, self.sizes = cells[self.rows], np.bincount(narrow, minlength=self.count)
        self.starts = run_starts(self.sizes)
        self.filled, places = np.flatnonzero(self.sizes), np.zeros(frame.height, np.int64)
        places[self.rows] = np.arange(len(self.rows), dtype=np.int64)
        self.analysed = places[shard.groups.rows]
        weights = sum_by(self.analysed, shard.groups.weights, len(self.rows))
        self.shares = weights / self.of_cell(np.maximum(self.total(weights), 1e-300))

    def total(self, values: Numbers) -> Floats:
        return reduce_runs(values, self.starts)

    def of_cell(self, figures: Numbers) -> Numbers:
        return np.repeat(figures, self.sizes)

    def part(self, cell: int) -> slice:
        return slice(*self.starts[cell : cell + 2].tolist())

    @cached_property
    def weights(self) -> Floats:
        """A reused person counts once. Each cell's add up to its effective size, for the tests."""
        shard, kind = self.shard, self.shard.frame.fields.kind
        weights, once = np.ones(len(self.rows)), np.ones(len(self.rows))
        if kind.repeats_people and not kind.has_cases:  # In risk sets, each has its own follow-up.
            people = shard.frame.units[0][self.rows]
            once = 1 / np.bincount(people)[people]
        if shard.sampling is not None:
            weights = shard.sampling[self.rows] / shard.sampling[self.rows].max(initial=1e-300)
            squares = np.maximum(self.total(once * weights**2), 1e-300)
            weights = weights * self.of_cell(self.total(once * weights) / squares)
        return weights * once

    @cached_property
    def design(self) -> Design:
        covariates, means = self.shard.dropout_covariates, dict[int, Floats | None]()
        for at, values in enumerate(covariates.values()):
            if (gaps := gaps_in(values)) is not None and gaps[self.rows].any():
                means[at] = None
                if not isinstance(values, Labels):
                    sums = observed_sums(values[self.rows], self.cells // 2, self.count // 2, None)
                    means[at] = stand_in_means(*sums)
        formula = cast(Terms, self.shard.spec.dropout).formula
        try:
            design = with_gaps_indicated(covariates, formula, self._strata, means).design(self.rows)
        except MatchError as error:
            raise MatchError(f"{error} In dropout=, unmatched rows count too.") from None
        return design.gathered()._replace(has_intercept=True)

    def fit(
        self, outcomes: Numbers, weights: Floats, use: Callable[[Fit], Result], *, logistic: bool
    ) -> Result:
        """In each of the `filled` cells."""
        starts = np.append(self.starts[self.filled], len(self.rows))
        return fit_strata(Held(Regression(self.design, starts, outcomes, weights)), logistic, use)

    def unanalysed_squares(self, influence: Floats, parts: Indices, count: int) -> Floats:
        """What the rows that are not analysed add to the variance in each of some parts of them.

        Such a row is in no set, but it may share one of the user's clusters with analysed rows.
        """
        is_analysed = np.zeros(len(self.rows), bool)
        is_analysed[self.analysed] = True
        if not (cluster := self.shard.spec.cluster):
            return sum_by(parts, np.where(is_analysed, 0, influence**2), count)
        keys = [pl.Series(parts), self.shard.frame.data[cluster].gather(self.rows)]
        clusters, strata = number_strata(keys, len(parts))[0], parts.astype(np.int32)
        everyone, analysed = (
            cluster_squares(values, clusters, strata, count).squares
            for values in (influence, influence * is_analysed)
        )
        return everyone - analysed

    def by_cell(self, figures: Numbers) -> Floats:
        spread = np.zeros(self.count)
        spread[self.filled] = figures
        return spread


def likelihood_ratio_tests(gains: Floats, terms: Floats, leavers: Floats) -> Floats:
    """Each cell's p-value for leaving that depends on nothing, or 1 if too few left to tell."""
    is_enough = (leavers >= np.maximum(terms, _FEWEST_TO_TEST)) & (terms > 0)
    return np.where(is_enough, chi_squared_tail(2 * gains.clip(0), terms.clip(1)), 1)
