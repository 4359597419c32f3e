"""Each covariate's balance, from its sums."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from dfmatch._analysis.comparison.covariate_sums import CovariateSums
from dfmatch._statistics.balance import SMD_SHARES, smd_scale, standardised
from dfmatch._statistics.groups import GroupSizes
from dfmatch._types import Floats, WeightEstimand

STATISTICS = ("mean_treated", "mean_control", "smd", "variance_ratio", "ks")


class CovariateBalance(NamedTuple):
    """A number, or one level of a category. Arrays are by phase, stratum and group."""

    column: str
    level: str | None
    means: Floats
    variances: Floats | None  # None for a share.
    counts: Floats  # Of the people who have a value.
    totals: Floats  # Of their weights.
    scale: Floats  # The SMD's, by stratum.
    figures: Floats  # By statistic, phase and stratum.
    is_implied: bool = False  # As the first of two levels is.

    @property
    def name(self) -> str:
        return self.column if self.level is None else f"{self.column}={self.level}"

    @property
    def smds(self) -> Floats:
        smds: Floats = self.figures[STATISTICS.index("smd")]
        return smds


@dataclass(frozen=True)
class BalanceMaker:
    sizes: list[GroupSizes]  # By phase.
    has_before: bool
    estimand: WeightEstimand

    def covariates(self, sums: CovariateSums) -> Iterator[CovariateBalance]:
        (name, levels, gap_level), known = sums.names.value, sums.known

        def covariate(
            level: str | None, means: Floats, freedom: Floats, variances: Floats | None = None
        ) -> CovariateBalance:
            figures = self._figures(means, variances, sums.ks, freedom)
            return CovariateBalance(
                name, level, means, variances, known.counts, known.totals, *figures
            )

        if sums.levels is not None:
            totals, used = sums.levels.totals, np.flatnonzero(sums.levels.is_used)
            shares = totals / totals.sum(axis=1, keepdims=True)
            for code in used:
                row = covariate(levels[code], shares[:, code], known.totals[0])
                yield row._replace(is_implied=len(used) == 2 and code == used[0])
        if sums.moments is not None:
            means = np.array([phase.means for phase in sums.moments])
            is_binary = all(phase.is_binary for phase in sums.moments)
            variances = None if is_binary else np.array([phase.variances for phase in sums.moments])
            first = sums.moments[0]
            freedom = first.totals - np.nan_to_num(first.squared_weights / first.totals) * (
                not is_binary
            )
            yield covariate(None, means, freedom, variances)
        counts, totals, _ = np.array(self.sizes).swapaxes(0, 1)
        if gap_level is not None and (known.counts < counts).any():
            shares = known.gap_totals / (known.gap_totals + known.totals)
            yield covariate(gap_level, shares, totals[0])._replace(counts=counts, totals=totals)

    def _figures(
        self, means: Floats, variances: Floats | None, ks: Floats, freedom: Floats
    ) -> tuple[Floats, Floats]:
        """Of three or more arms, each figure is the largest in size between any two."""
        if means.shape[-1] == 2:
            return self._of_two(means, variances, ks, freedom)
        scales, figures = zip(
            *(
                self._of_two(
                    means[..., pair],
                    None if variances is None else variances[..., pair],
                    ks,
                    freedom[..., pair],
                )
                for pair in map(list, combinations(range(means.shape[-1]), 2))
            ),
            strict=True,
        )
        return np.fmax.reduce(scales), np.fmax.reduce(np.abs(figures))

    def _of_two(
        self, means: Floats, variances: Floats | None, ks: Floats, freedom: Floats
    ) -> tuple[Floats, Floats]:
        """A 0/1 column needs only its means."""
        difference = means[..., 1] - means[..., 0]
        if variances is None:
            variances, ratio, ks = means * (1 - means), difference * np.nan, np.abs(difference)
        else:
            ratio = variances[..., 1] / variances[..., 0]
        scale = smd_scale(variances[0], SMD_SHARES[self.estimand], freedom)
        smds = standardised(difference, means, scale)
        ratio = np.where(ratio < np.inf, ratio, np.nan)
        figures = np.array([means[..., 1], means[..., 0], smds, ratio, ks])
        if not self.has_before:
            figures[:, 0] = np.nan
        return scale, figures
