"""The verbs of `df.match` that read a matched frame."""

from collections.abc import Hashable, Iterable

from dfmatch._namespaces.base import Frame, Namespace
from dfmatch._types import (
    Alternative,
    Errors,
    Estimand,
    MissingCovariates,
    MissingInEffect,
    MissingOutcomes,
)
from dfmatch._verbs.reports.balance import Balance
from dfmatch._verbs.reports.effect.options import Effect
from dfmatch._verbs.reports.pairs import PairTable
from dfmatch._verbs.reports.sensitivity import Sensitivity
from dfmatch._verbs.reports.summary import Summary


class ReportVerbs(Namespace[Frame]):
    def pairs(
        self, treatment: Hashable, *, treated: object = None, prefix: str = "match_"
    ) -> Frame:
        """A row for each pair of a matched frame, in the order of the sets.

        Returns:
            `pair_id`, the pair's id, distance and weight, then each other column as
                `NAME_treated` and `NAME_control`.

        Examples:
            >>> df = pl.DataFrame({"t": [1, 1, 0, 0, 0], "s": [30, 40, 22, 36, 49]})
            >>> matched = df.match.optimal("t", "s", keep="all")
            >>> matched.match.pairs("t").select("s_treated", "s_control").rows()
            [(30, 22), (40, 36)]
        """
        return self._run(PairTable, locals())

    def summary(
        self,
        treatment: Hashable,
        *,
        before: object = None,
        treated: object = None,
        prefix: str = "match_",
    ) -> Frame:
        """Counts and distances of a matched frame, in one row for each stratum.

        Args:
            before: The frame that was matched, for the unmatched counts. A frame with unmatched
                rows from `keep="all"` needs none.

        Returns:
            `treated`, `controls`, `pairs`, `unmatched_treated`, `unmatched_controls`,
                `mean_distance` (over pairs), `weighted_mean_distance` (over treated rows),
                `max_distance` and `control_ess` (the controls' effective sample size).

        Examples:
            >>> df = pl.DataFrame({"t": [1, 1, 0, 0, 0], "s": [30, 40, 22, 36, 49]})
            >>> matched = df.match.optimal("t", "s", keep="all")
            >>> matched.match.summary("t").select("pairs", "unmatched_controls").row(0)
            (2, 1)
        """
        return self._run(Summary, locals())

    def balance(
        self,
        treatment: Hashable,
        covariates: Iterable[Hashable] | str,
        *,
        before: object = None,
        estimand: Estimand = "ATT",
        sampling_weights: Hashable | None = None,
        treated: object = None,
        missing: MissingCovariates = "raise",
        prefix: str = "match_",
    ) -> Frame:
        """How alike the groups are, in a row for each covariate or category level.

        On a frame that has not been matched, the `_after` columns are null.

        Args:
            covariates: A list of column names, or a formula, which gives a row for each of its
                columns and each of its other terms.
            before: The frame that was matched. A frame with unmatched rows from `keep="all"`
                needs none.
            estimand: Whose standard deviation before matching divides the SMD: the treated's
                (`"ATT"`), the controls' (`"ATC"`) or both (`"ATE"`).
            missing: `"skip"` leaves out each row that lacks any of the covariates. `"indicate"`
                describes each covariate on the rows that have it, and adds a row `NAME=missing`.
            sampling_weights: A column that weights the rows before, and times `match_weight` after.

        Returns:
            `covariate`, then `mean_treated`, `mean_control`, `smd`, `variance_ratio` and `ks`,
                each as `_before` and `_after`.

        Examples:
            >>> df = pl.DataFrame({"t": [1, 1, 0, 0, 0], "s": [30, 40, 22, 36, 49]})
            >>> matched = df.match.optimal("t", "s", keep="all")
            >>> matched.match.balance("t", ["s"]).select("covariate", "mean_control_after").rows()
            [('s', 29.0)]
        """
        return self._run(Balance, locals())

    def effect(
        self,
        treatment: Hashable,
        outcome: Hashable,
        *,
        measure: str = "difference",
        adjust: Iterable[Hashable] | str | None = None,
        time: Hashable | None = None,
        cluster: Hashable | None = None,
        estimand: Estimand | None = None,
        population: bool = False,
        errors: Errors = "sandwich",
        details: bool = False,
        level: float = 0.95,
        sampling_weights: Hashable | None = None,
        treated: object = None,
        missing: MissingInEffect = "raise",
        prefix: str = "match_",
    ) -> Frame:
        """The effect of the treatment in the matched rows: treated minus, or over, control.

        By default, the standard error is clustered by set, and by `match_row` too where there is
        one. For classes it is HC3. It treats the score as known, and the interval and p-value use
        the normal distribution.

        Args:
            outcome: A numeric or boolean column. For a hazard ratio, whether the event happened.
            measure: `"difference"`, or for a 0/1 outcome `"risk_ratio"`, `"odds_ratio"` or
                `"hazard_ratio"`. A ratio's `std_error` is that of its logarithm.
            adjust: Covariates, as names or a formula, for g-computation: outcome ~ treatment *
                covariates, linear, or logistic for a 0/1 outcome. Not for a hazard ratio.
            time: For a hazard ratio, the column of follow-up times.
            cluster: A further column to cluster by, such as a hospital.
            estimand: Whose predictions `adjust` averages. By default the weights tell.
            population: Make the interval one for the population that the matched people come
                from. With `adjust`, that adds the variance of the averaged predictions.
            errors: `"jackknife"` leaves out one cluster, or else one set, at a time, and uses the t
                distribution. It is for few clusters, or a few heavy sets.
            details: Add the means, effective sizes, number of sets and, for a ratio, E-values.
            level: The confidence level.
            missing: `"skip_sets"` leaves out a row with a gap, makes up its weight from the rest
                of its side of the set, and drops a set that has lost a whole side. `"skip"` only
                leaves out the row. `"indicate"` keeps a row with a gap in `adjust`, as
                `propensity` does, and takes other gaps as `"skip_sets"` does.
            sampling_weights: A column that multiplies `match_weight`.

        Returns:
            `estimate`, `std_error`, `conf_low`, `conf_high` and `p_value`. With `details`, then
                `mean_treated`, `mean_control`, `treated_ess`, `control_ess`, `sets`, `e_value` and
                `e_value_limit`.

        Examples:
            >>> df = pl.DataFrame({"t": [1, 0] * 50, "s": range(100), "y": [3, 1, 6, 4] * 25})
            >>> df.match.optimal("t", "s").match.effect("t", "y")["estimate"].round(9).item()
            2.0
        """
        return self._run(Effect, locals())

    def sensitivity(
        self,
        treatment: Hashable,
        outcome: Hashable,
        *,
        gammas: Iterable[float] | None = None,
        alternative: Alternative = "greater",
        treated: object = None,
        missing: MissingOutcomes = "raise",
        prefix: str = "match_",
    ) -> Frame:
        """Rosenbaum's upper bound on the one-sided p-value, for several sizes of hidden bias.

        Each set must have one treated row, and no one may be in two sets.

        Args:
            gammas: By how much hidden bias may multiply the odds of treatment. By default, ten
                values from 1 to 5.
            alternative: Whether the treatment makes the outcome `"greater"` or `"less"`.

        Returns:
            `gamma` and `p_value`.

        Examples:
            >>> df = pl.DataFrame({"t": [1, 0] * 20, "s": range(40), "y": [3, 1] * 20})
            >>> bounds = df.match.optimal("t", "s").match.sensitivity("t", "y", gammas=[1, 5])
            >>> bounds["p_value"].round(3).to_list()
            [0.0, 0.023]
        """
        return self._run(Sensitivity, locals())
