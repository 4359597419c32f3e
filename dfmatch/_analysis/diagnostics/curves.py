"""Whether a bend or a product of the covariates is still out of balance after matching."""

from typing import NamedTuple

import numpy as np

from dfmatch._analysis.comparison.covariate_sums import CovariateRows
from dfmatch._columns.covariates import Labels, as_array, gaps_in
from dfmatch._columns.design import Design
from dfmatch._columns.model import observed_sums, stand_in_means, with_gaps_indicated
from dfmatch._columns.shards import Held
from dfmatch._engine.sorting import sort_rows
from dfmatch._statistics.curves.candidates import MOST_COLUMNS
from dfmatch._statistics.curves.worst import largest_statistics
from dfmatch._statistics.normal import normal_cdf
from dfmatch._statistics.regression.coding import Regression
from dfmatch._statistics.regression.fit import Fit
from dfmatch._statistics.regression.strata import fit_strata
from dfmatch._statistics.sums import run_starts
from dfmatch._types import Floats, Ints


class WorstCurve(NamedTuple):
    name: str
    stratum: int
    statistic: float
    tried: int  # In all strata.

    @property
    def chance(self) -> float:
        """Of so large a statistic among so many, 1 - (1 - p)^tried (Sidak 1967)."""
        alone = 2 * float(normal_cdf(-np.sqrt(self.statistic)))
        return float(-np.expm1(self.tried * np.log1p(-alone)))


def worst_curve(
    rows: CovariateRows, formula: str | None, scores: Floats | None
) -> WorstCurve | None:
    """By the score test in a model of the treatment on the covariates, among the matched rows.

    So it measures the imbalance that adjusting for the covariates themselves would leave.
    """
    after = rows.phases.after
    used = np.flatnonzero(after.has_both[after.strata] & (after.weights > 0))
    used = used[sort_rows(np.zeros(len(used)), after.strata[used], after.count).rows]
    picked, strata, weights = after.rows[used], after.strata[used], after.weights[used]
    starts = run_starts(np.bincount(strata)[np.unique(strata)])
    design = indicated_design(rows, formula, picked, weights)
    regression = Regression(design, starts, after.is_treated[used], weights / weights.mean())
    odds = np.zeros(len(used))
    if scores is not None and rows.comparison.frame.fields.kind.is_weighted:
        own = np.where(after.is_treated[used], scores[picked], 1 - scores[picked])
        odds = own / (1 - own) if ((own > 0) & (own < 1)).all() else odds
    by_stratum = fit_strata(Held(regression), True, _worst_in_each, odds)
    listed = [
        curve._replace(stratum=at)
        for at, curve in zip(np.unique(strata).tolist(), by_stratum, strict=True)
        if curve
    ]
    if not listed:
        return None
    return max(listed, key=lambda curve: curve.statistic)._replace(
        tried=sum(c.tried for c in listed)
    )


def indicated_design(
    rows: CovariateRows, formula: str | None, picked: Ints, weights: Floats | None
) -> Design:
    """Of those positions of the comparison, with a mark for each covariate's gaps."""
    covariates, means, nothing = rows.stacked(), {}, np.zeros(len(picked), np.int32)
    for at, values in enumerate(covariates.values()):
        if (gaps := gaps_in(values)) is not None and gaps[picked].any():
            is_number = not isinstance(values, Labels)
            means[at] = (
                stand_in_means(*observed_sums(as_array(values)[picked], nothing, 1, weights))
                if is_number
                else None
            )
    height = len(as_array(next(iter(covariates.values()))))
    model = with_gaps_indicated(covariates, formula, np.zeros(height, np.int32), means)
    return model.design(picked)._replace(has_intercept=True)


def _worst_in_each(fit: Fit, odds: Floats) -> list[WorstCurve | None]:
    x = fit.matrix
    largest = largest_statistics(fit, odds) if len(x.coding.layout.dense) <= MOST_COLUMNS else {}
    named = {
        at: WorstCurve(curve.name(x.coding, x.scaling.spreads[at]), at, statistic, tried)
        for at, (curve, statistic, tried) in largest.items()
    }
    return [named.get(at) for at in range(x.coding.count)]
