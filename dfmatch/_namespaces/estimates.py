"""The verbs of `df.match` that read an outcome."""

from collections.abc import Hashable, Iterable
from datetime import timedelta

from dfmatch._analysis.conditional import Conditional
from dfmatch._analysis.effect.options import Effect
from dfmatch._analysis.sensitivity import Sensitivity
from dfmatch._analysis.subgroups import Subgroups, WhenTooFew
from dfmatch._analysis.survival import Survival
from dfmatch._namespaces.base import Frame, Namespace
from dfmatch._types import (
    Alternative,
    Errors,
    Missing,
    MissingInEffect,
    MissingOutcomes,
    WeightEstimand,
)


class EstimateVerbs(Namespace[Frame]):
    def effect(
        self,
        treatment: Hashable,
        outcome: Hashable,
        *,
        measure: str = "difference",
        adjust: Iterable[Hashable] | str | None = None,
        curves: bool = False,
        dropout: Iterable[Hashable] | str | None = None,
        time: Hashable | None = None,
        horizon: float | timedelta | None = None,
        event: object = None,
        censored: object = 0,
        cluster: Hashable | None = None,
        estimand: WeightEstimand | None = None,
        population: bool = False,
        errors: Errors = "sandwich",
        imputations: Hashable | None = None,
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
            outcome: A numeric or boolean column. With `time`, whether the event happened.
            measure: `"difference"`, or for a 0/1 outcome `"risk_ratio"` or `"odds_ratio"`. With
                `horizon` also `"rmst"`, the difference in mean event-free time. With `time` alone,
                `"hazard_ratio"`, `"subdistribution_ratio"` or `"rate_ratio"`. A ratio's
                `std_error` is that of its logarithm.
            adjust: Covariates, as names or a formula, for g-computation: outcome ~ treatment *
                covariates, linear, or logistic for a 0/1 outcome. With `time`, it needs `horizon`.
            curves: Let the data add bends, steps and products to the model of `adjust`. They are
                chosen on all the rows that have the outcome, unmatched ones too.
            dropout: The covariates on which leaving depends, as names or a formula. Those who stay
                then stand in for people like them whose outcome is missing or, with `time`,
                censored. Leaving is modelled in each group, on its unmatched rows too.
            time: The column of follow-up times: numbers or durations.
            horizon: Compare the risks by this time: a number, or for durations a `timedelta`.
            event: If the outcome holds codes or labels, that of the event of interest. Any other
                but `censored` is a competing event.
            censored: With `event`, the code of no event, or a list of such codes. None says that
                everyone has some event.
            cluster: A further column to cluster by, such as a hospital.
            estimand: Whose predictions `adjust` averages. By default the weights tell.
            population: Make the interval one for the population that the matched people come
                from. With `adjust`, that adds the variance of the averaged predictions.
            errors: `"jackknife"` leaves out one cluster, or else one set, at a time, and uses the t
                distribution. It is for few clusters, or a few heavy sets.
            imputations: A column that numbers stacked imputed copies, each matched under `group_by`
                of it. Their estimates are pooled by Rubin's rules.
            details: Add the means, effective sizes, number of sets and, for a ratio, E-values.
            level: The confidence level.
            missing: `"skip_sets"` leaves out a row that has a gap. If it was the only treated row
                or the only control in its set, the whole set goes. Otherwise its weight is shared
                among the rest of its group there. `"skip"` leaves out only the row. `"indicate"`
                keeps a row with a gap in `adjust` or `dropout`, as `propensity` does, and treats
                other gaps as `"skip_sets"` does.
            sampling_weights: A column that multiplies `match_weight`.

        Returns:
            `estimate`, `std_error`, `conf_low`, `conf_high` and `p_value`. With `details`, then
                `mean_treated`, `mean_control`, `treated_ess`, `control_ess`, `sets`, `e_value` and
                `e_value_limit`. With `curves`, last comes `terms`: those chosen, as text.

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

    def subgroups(
        self,
        treatment: Hashable,
        outcome: Hashable,
        by: Hashable | Iterable[Hashable],
        *,
        too_few: WhenTooFew = "warn",
        measure: str = "difference",
        adjust: Iterable[Hashable] | str | None = None,
        curves: bool = False,
        dropout: Iterable[Hashable] | str | None = None,
        time: Hashable | None = None,
        horizon: float | timedelta | None = None,
        event: object = None,
        censored: object = 0,
        cluster: Hashable | None = None,
        estimand: WeightEstimand | None = None,
        population: bool = False,
        errors: Errors = "sandwich",
        imputations: Hashable | None = None,
        details: bool = False,
        level: float = 0.95,
        sampling_weights: Hashable | None = None,
        treated: object = None,
        missing: MissingInEffect = "raise",
        prefix: str = "match_",
    ) -> Frame:
        """`effect` in each level of each column in `by`, with a test of whether the levels differ.

        Sets may span levels. The other arguments are those of `effect`.

        Args:
            too_few: With `"null"`, a level with too few people, events or follow-up for its
                interval gets null figures in place of a warning, and has no part in the test.

        Returns:
            `variable`, `level`, the numbers of `treated` and `controls`, the columns of `effect`,
                `p_interaction`, and `max_smd`: the largest absolute SMD of `adjust` in that level.
                With `curves`, each level chooses its own `terms`, which come last.

        Examples:
            >>> df = pl.DataFrame({"t": [1, 0] * 60, "s": range(120), "y": [3, 1, 6, 2, 5, 2] * 20})
            >>> matched = df.with_columns(old=pl.col("s") >= 60).match.optimal("t", "s")
            >>> matched.match.subgroups("t", "y", ["old"]).select("level", "treated").rows()
            [('False', 30), ('True', 30)]
        """
        return self._run(Subgroups, locals())

    def survival(
        self,
        treatment: Hashable,
        outcome: Hashable,
        time: Hashable,
        *,
        times: Iterable[float | timedelta] | None = None,
        event: object = None,
        censored: object = 0,
        dropout: Iterable[Hashable] | str | None = None,
        cluster: Hashable | None = None,
        imputations: Hashable | None = None,
        level: float = 0.95,
        sampling_weights: Hashable | None = None,
        treated: object = None,
        missing: MissingInEffect = "raise",
        prefix: str = "match_",
    ) -> Frame:
        """Each group's weighted risk of the event over time: Kaplan-Meier's, or Aalen-Johansen's.

        Args:
            outcome: As for `effect` with `time`, and so are `event`, `censored`, `dropout`,
                `cluster` and `imputations`.
            times: When to give the risks. By default, at each of the group's event times.

        Returns:
            `group`, which is the treatment's value, `time`, the weight `at_risk`, `risk`,
                `std_error`, `conf_low` and `conf_high`. A risk is null past its group's follow-up.

        Examples:
            >>> df = pl.DataFrame({"t": [1, 1, 0, 0], "s": [3, 4, 2, 5], "dead": [1, 0, 1, 1]})
            >>> curves = df.match.optimal("t", "s").match.survival("t", "dead", "s")
            >>> curves.select("group", "time", pl.col("risk").round(3)).rows()
            [(1, 3.0, 0.5), (0, 2.0, 0.5), (0, 5.0, 1.0)]
        """
        return self._run(Survival, locals())

    def conditional(
        self,
        outcome: Hashable,
        terms: Iterable[Hashable] | str,
        *,
        time: Hashable | None = None,
        level: float = 0.95,
        imputations: Hashable | None = None,
        missing: Missing = "raise",
        prefix: str = "match_",
    ) -> Frame:
        """Regression within the matched sets, as for a case-control study. It uses no weights.

        Args:
            outcome: 1 for a case or an event, as `"match_case"` after `risk_set`.
            terms: A list of column names, or a formula.
            time: The follow-up, for a Cox model stratified by set. Without it, the model is
                conditional logistic, and exact for any number of cases in a set.
            imputations: As for `effect`.

        Returns:
            `term`, then the odds or hazard ratio as `estimate`, the `std_error` of its logarithm,
                `conf_low`, `conf_high` and `p_value`.

        Examples:
            >>> df = pl.DataFrame({"ill": [1, 0] * 9, "s": range(18), "x": [1, 0, 1, 0, 0, 1] * 3})
            >>> matched = df.match.optimal("ill", "s")
            >>> matched.match.conditional("ill", ["x"])["estimate"].round(6).item()
            2.0
        """
        return self._run(Conditional, locals())
