"""`df.match`: every verb, declared once."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Generic, TypeVar, cast

from dfmatch._arguments import as_amount, as_count, check_flag
from dfmatch._backends.choose import backend_for
from dfmatch._calipers import Caliper, Column, Piecewise
from dfmatch._columns.field import check_distinct
from dfmatch._errors import MatchError
from dfmatch._nearest_options import nearest_options
from dfmatch._plots.namespace import Plots
from dfmatch._reports.balance import balance_report
from dfmatch._reports.calipers import curve_report, min_caliper
from dfmatch._reports.effect import effect
from dfmatch._reports.pairs import pairs
from dfmatch._reports.summary import summary
from dfmatch._scope import Scope
from dfmatch._types import Estimand, Keep, Missing, Order, Scale

Frame = TypeVar("Frame")


def on(frame: Frame, *, id: str | None = None) -> "Match[Frame]":
    """The `match` namespace of a frame, in a form that type checkers and editors can see.

    Args:
        frame: A Polars DataFrame or LazyFrame, a pandas DataFrame or a Spark DataFrame.
        id: For Spark only: a unique column whose order stands in for input order.
    """
    backend_for(frame, id)
    return Match(frame, (), id)


class Match(Generic[Frame]):
    """The verbs of `df.match`. Each returns the kind of frame that it was called on.

    The matching verbs take the names of a treatment column and a score column, and share these:

    - `treated`: the label of the treated rows. Booleans and 0/1 numbers need none.
    - `scale`: `"logit"` matches on the logit of the score. Calipers and distances follow it.
    - `keep`: `"all"` keeps unmatched rows, with a null id and distance and weight 0.
    - `missing`: `"skip"` leaves out rows with a null, NaN or infinite value in a used column.
    - `seed`: takes rows with equal scores in a seeded random order, not in input order.
    - `prefix`: starts the names of the added columns `id`, `distance` and `weight`.
    """

    def __init__(
        self, frame: Frame, keys: tuple[Hashable, ...] = (), id_name: str | None = None
    ) -> None:
        self._frame = frame
        self._keys = keys
        self._id_name = id_name

    @property
    def _scope(self) -> Scope:
        # Made for each call: frames keep their namespace, and may change in place meanwhile.
        return Scope(backend_for(self._frame, self._id_name), self._keys)

    def _match(self, verb: str, *shared: Any, **own: Any) -> Frame:
        return cast(Frame, self._scope.match(verb, *shared, **own))

    def group_by(self, *keys: Hashable | Sequence[Hashable]) -> "Match[Frame]":
        """The same verbs, within strata: no pair crosses one, and reports have rows for each.

        Args:
            *keys: Column names, or a list of them.
        """
        matcher = self._scope.matcher
        names: list[Any] = []
        for key in keys:
            is_several = isinstance(key, list | tuple) and key not in matcher.names
            names += cast(Sequence[Hashable], key) if is_several else [key]
        if not names:
            raise MatchError("group_by needs at least one column name.")
        for name in names:
            matcher.check_name(name, "stratum")
        check_distinct([*self._keys, *names], "is duplicated in group_by. List it once.")
        return Match(self._frame, (*self._keys, *names), self._id_name)

    groupby = group_by

    def propensity(
        self,
        treatment: Hashable,
        covariates: Iterable[Hashable] | str,
        *,
        model: Any = None,
        name: str = "propensity",
        treated: object = None,
        missing: Missing = "raise",
    ) -> Frame:
        """The frame plus each row's fitted probability of treatment. Each stratum has its own fit.

        Args:
            covariates: A list of column names, or a formula's right side. Text and categorical
                columns are encoded for you. A formula is run as Python code, so never build one
                from text that you do not trust.
            model: A scikit-learn classifier, which is cloned. The default is an unpenalised
                logistic regression.
            name: The name of the new column.
            missing: `"skip"` gives a null score to each row with a missing value.
        """
        from dfmatch._scoring.propensity import propensity  # Loads scikit-learn.

        return cast(
            Frame, propensity(self._scope, treatment, covariates, model, name, treated, missing)
        )

    def maximal(
        self,
        treatment: Hashable,
        score: Hashable,
        *,
        caliper: Caliper,
        ratio: int = 1,
        spread: bool = False,
        treated: object = None,
        scale: Scale = "score",
        keep: Keep = "matched",
        missing: Missing = "raise",
        seed: int | None = None,
        prefix: str = "match_",
    ) -> Frame:
        """The most pairs that the caliper allows: Ruzankin's Algorithms A, C and D.

        It takes the lowest control allowed, so its differences lean one way. Keep the caliper
        narrow, or use `optimal`.

        Args:
            caliper: Any caliper. A number is in score units, not in standard deviations.
            ratio: The most controls for one treated row.
            spread: Also match the most treated rows, at no cost in pairs.
        """
        check_flag("spread", spread)
        shared = (treatment, score, treated, scale, keep, missing, seed, prefix)
        ratio = as_count("ratio", ratio)
        return self._match("maximal", *shared, caliper=caliper, ratio=ratio, spread=spread)

    def optimal(
        self,
        treatment: Hashable,
        score: Hashable,
        *,
        caliper: Caliper = None,
        ratio: int = 1,
        penalty: float | None = None,
        treated: object = None,
        scale: Scale = "score",
        keep: Keep = "matched",
        missing: Missing = "raise",
        seed: int | None = None,
        prefix: str = "match_",
    ) -> Frame:
        """The most pairs that the caliper allows, and among those the least total distance.

        Args:
            caliper: None, a number in score units, `SD`, `Smallest` or `Lipschitz`.
            ratio: The most controls for one treated row. It is pairs that are maximised, not
                treated rows.
            penalty: Maximise `penalty * pairs - total distance` instead, so that a pair is made
                only if it adds no more than this to the total.
        """
        if isinstance(caliper, Piecewise | Column):
            raise MatchError(
                f"optimal is not exact under a {type(caliper).__name__} caliper. Use maximal or "
                "nearest, or a number, SD or Lipschitz caliper."
            )
        shared = (treatment, score, treated, scale, keep, missing, seed, prefix)
        ratio = as_count("ratio", ratio)
        penalty = None if penalty is None else as_amount("penalty", penalty)
        return self._match("optimal", *shared, caliper=caliper, ratio=ratio, penalty=penalty)

    def nearest(
        self,
        treatment: Hashable,
        score: Hashable,
        *,
        caliper: Caliper = None,
        ratio: int = 1,
        order: Order = "largest",
        replace: bool = False,
        rematch: bool = False,
        within: Mapping[Any, float] | None = None,
        min_ratio: int = 1,
        treated: object = None,
        scale: Scale = "score",
        keep: Keep = "matched",
        missing: Missing = "raise",
        seed: int | None = None,
        prefix: str = "match_",
    ) -> Frame:
        """Greedy nearest neighbour matching, as in R's MatchIt.

        In each pass, each treated row takes the nearer of the free controls just below and just
        above it that the caliper allows.

        Args:
            caliper: Any caliper. A number is in score units, not in standard deviations.
            ratio: The number of passes, and so the most controls for one treated row.
            order: Who goes first: `"largest"` or `"smallest"` score, `"data"` (input order),
                `"random"` (needs `seed`), or `"closest"` (the closest pair of all).
            replace: Let a control join many sets. It appears once for each, and `match_row` gives
                each row's position in the input. All orders then give the same pairs.
            rematch: Re-pair each pass in sorted order, which never adds distance.
            within: Absolute limits on other numeric columns, as `{"age": 2}`.
            min_ratio: Drop the sets that end up with fewer controls than this.
        """
        shared = (treatment, score, treated, scale, keep, missing, seed, prefix)
        options = nearest_options(caliper, ratio, order, replace, rematch, within, min_ratio, seed)
        return self._match("nearest", *shared, caliper=caliper, within=within, **options)

    def complete(
        self,
        treatment: Hashable,
        score: Hashable,
        *,
        reverse: bool = False,
        treated: object = None,
        scale: Scale = "score",
        keep: Keep = "matched",
        missing: Missing = "raise",
        seed: int | None = None,
        prefix: str = "match_",
    ) -> Frame:
        """Pairs two groups of equal size in sorted order: Ruzankin's Algorithm B.

        That minimises the sum of the distances, the largest one, and any convex cost.

        Args:
            reverse: Pair in opposite order, which maximises them.
        """
        check_flag("reverse", reverse)
        shared = (treatment, score, treated, scale, keep, missing, seed, prefix)
        return self._match("complete", *shared, reverse=reverse)

    def full(
        self,
        treatment: Hashable,
        score: Hashable,
        *,
        estimand: Estimand = "ATT",
        treated: object = None,
        scale: Scale = "score",
        keep: Keep = "matched",
        missing: Missing = "raise",
        seed: int | None = None,
        prefix: str = "match_",
    ) -> Frame:
        """Optimal full matching: every row joins a set, at the least total distance.

        A set has one treated row and any number of controls, or the other way round.

        Args:
            estimand: Whom the weights stand for: the treated (`"ATT"`), the controls (`"ATC"`)
                or everyone (`"ATE"`).
        """
        shared = (treatment, score, treated, scale, keep, missing, seed, prefix)
        return self._match("full", *shared, estimand=estimand)

    def rematch(
        self,
        treatment: Hashable,
        score: Hashable,
        *,
        treated: object = None,
        scale: Scale = "score",
        keep: Keep = "matched",
        missing: Missing = "raise",
        seed: int | None = None,
        prefix: str = "match_",
    ) -> Frame:
        """Re-pairs a matched frame in sorted order, and replaces its match columns.

        The frame needs only `match_id`, from any tool: of any type, and null where unmatched. Each
        treated row keeps its number of controls, a constant or Lipschitz caliper still holds, and
        the total distance never grows. Use the same `group_by` as the first match.
        """
        shared = (treatment, score, treated, scale, keep, missing, seed, prefix)
        return self._match("rematch", *shared)

    def min_caliper(
        self,
        treatment: Hashable,
        score: Hashable,
        *,
        share: float | None = None,
        pairs: int | None = None,
        ratio: int = 1,
        treated: object = None,
        scale: Scale = "score",
        missing: Missing = "raise",
    ) -> float:
        """The exact least constant caliper that reaches a target. It collects a lazy frame.

        Args:
            share: The target is `share * ratio * treated rows` pairs, rounded up.
            pairs: The target as a count. Pass this or `share`.
            ratio: The most controls for one treated row.
        """
        scope = self._scope
        inputs = scope.inputs(treatment, score, treated, scale, missing)
        return min_caliper(scope, inputs, share, pairs, as_count("ratio", ratio))

    def caliper_curve(
        self,
        treatment: Hashable,
        score: Hashable,
        *,
        calipers: Iterable[Caliper] | None = None,
        ratio: int = 1,
        treated: object = None,
        scale: Scale = "score",
        missing: Missing = "raise",
    ) -> Frame:
        """What `optimal` gives at each of several calipers, over all strata together.

        Args:
            calipers: Constant calipers. By default, 15 from 0.001 to 1 standard deviation.
            ratio: The most controls for one treated row.

        Returns:
            `caliper`, `pairs`, `treated_share`, `mean_distance` and `max_distance`.
        """
        scope = self._scope
        inputs = scope.inputs(treatment, score, treated, scale, missing)
        report = curve_report(inputs, calipers, ratio)
        return cast(Frame, scope.backend("caliper_curve").report(report))

    def pairs(
        self, treatment: Hashable, *, treated: object = None, prefix: str = "match_"
    ) -> Frame:
        """A row for each pair of a matched frame, in the order of the sets.

        Returns:
            `pair_id`, the pair's id, distance and weight, then each other column as
                `NAME_treated` and `NAME_control`.
        """
        return cast(Frame, pairs(self._scope, treatment, treated, prefix))

    def summary(
        self, treatment: Hashable, *, treated: object = None, prefix: str = "match_"
    ) -> Frame:
        """Counts and distances of a matched frame, in one row for each stratum.

        The unmatched counts are of this frame's rows, so they need `keep="all"`.

        Returns:
            `treated`, `controls`, `pairs`, `unmatched_treated`, `unmatched_controls`,
                `mean_distance` (over pairs), `weighted_mean_distance` (over treated rows),
                `max_distance` and `control_ess` (the controls' effective sample size).
        """
        return cast(Frame, summary(self._scope, treatment, treated, prefix))

    def balance(
        self,
        treatment: Hashable,
        covariates: Iterable[Hashable] | str,
        *,
        before: object = None,
        estimand: Estimand = "ATT",
        treated: object = None,
        missing: Missing = "raise",
        prefix: str = "match_",
    ) -> Frame:
        """How alike the groups are, in a row for each covariate or category level.

        Args:
            covariates: A list of column names, or a formula, which stands for its columns.
            before: The frame that was matched. A frame with unmatched rows from `keep="all"`
                needs none.
            estimand: Whose standard deviation before matching divides the SMD: the treated's
                (`"ATT"`), the controls' (`"ATC"`) or both (`"ATE"`).
            missing: `"skip"` leaves out each row that lacks any of the covariates.

        Returns:
            `covariate`, then `mean_treated`, `mean_control`, `smd`, `variance_ratio` and `ks`,
                each as `_before` and `_after`.
        """
        scope = self._scope
        backend = scope.backend("balance")
        options = (before, estimand, treated, missing, prefix)
        return cast(Frame, backend.report(balance_report(scope, treatment, covariates, *options)))

    def effect(
        self,
        treatment: Hashable,
        outcome: Hashable,
        *,
        level: float = 0.95,
        treated: object = None,
        missing: Missing = "raise",
        prefix: str = "match_",
    ) -> Frame:
        """The weighted difference in mean outcome, treated minus control.

        The standard error is HC1, clustered by set, and by `match_row` too where there is one. It
        treats the score as known. The interval and p-value use the normal distribution.

        Args:
            outcome: A numeric or boolean column.
            level: The confidence level.
            missing: `"skip"` leaves out the rows with no outcome. The others keep their weights.

        Returns:
            `estimate`, `std_error`, `conf_low`, `conf_high` and `p_value`.
        """
        return cast(Frame, effect(self._scope, treatment, outcome, level, treated, missing, prefix))

    @property
    def plot(self) -> Plots:
        """`plot.balance`, `plot.scores` and `plot.calipers`. They need the extra `plot`."""
        return Plots(self._scope)
