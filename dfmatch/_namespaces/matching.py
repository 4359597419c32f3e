"""The matching verbs of `df.match`."""

from collections.abc import Hashable, Iterable
from datetime import timedelta

from dfmatch._calipers import SD, Caliper
from dfmatch._design.balancing.tolerances import Tolerance
from dfmatch._design.matching.complete import Complete
from dfmatch._design.matching.full import Full
from dfmatch._design.matching.maximal import Maximal
from dfmatch._design.matching.nearest.options import Nearest
from dfmatch._design.matching.optimal.options import Optimal
from dfmatch._design.matching.rematch import Rematch
from dfmatch._design.within import Within
from dfmatch._distances import Distance
from dfmatch._namespaces.base import Frame, Namespace
from dfmatch._types import (
    Estimand,
    Keep,
    Missing,
    MissingCovariates,
    Order,
    PairEstimand,
    Scale,
    Ties,
)


class MatchingVerbs(Namespace[Frame]):
    def maximal(
        self,
        treatment: Hashable,
        score: Hashable,
        *,
        caliper: Caliper,
        ratio: int = 1,
        spread: bool = False,
        estimand: PairEstimand = "ATT",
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
            estimand: `"ATC"` gives each control treated partners instead. Labels and signs stay.

        Examples:
            >>> df = pl.DataFrame({"t": [1, 1, 0, 0, 0], "s": [30, 40, 22, 36, 49]})
            >>> df.match.maximal("t", "s", caliper=9).select("s", "match_id").rows()
            [(30, 0), (40, 1), (22, 0), (36, 1)]
        """
        return self._run(Maximal, locals())

    def optimal(
        self,
        treatment: Hashable,
        score: Hashable = None,
        *,
        distance: Distance | None = None,
        caliper: Caliper = None,
        ratio: int = 1,
        penalty: float | timedelta | SD | None = None,
        balance: Iterable[Hashable] | str | None = None,
        tolerance: Tolerance = None,
        sampling_weights: Hashable | None = None,
        within: Within = None,
        estimand: PairEstimand = "ATT",
        treated: object = None,
        scale: Scale = "score",
        keep: Keep = "matched",
        missing: MissingCovariates = "raise",
        seed: int | None = None,
        prefix: str = "match_",
    ) -> Frame:
        """The most pairs that the caliper allows, and among those the least total distance.

        Args:
            distance: Match on several columns, by `Mahalanobis` or `Euclidean`. A score is then
                optional, and its caliper, a number or `SD`, only restricts the pairs.
            caliper: None, a number in score units, `SD`, `Smallest` or `Lipschitz`.
            ratio: The most controls for one treated row. It is pairs that are maximised, not
                treated rows.
            penalty: Maximise `penalty * pairs - total distance` instead, so that a pair is made
                only if it adds no more than this to the total. A number in score units, or `SD`.
                `SD(0.2)` with `scale="logit"` is the advised match.
            balance: Covariates, as names or a formula, whose absolute SMDs must each be within the
                tolerance, over all strata together. It is for 1-to-1 pairs with no caliper.
            tolerance: A number, or a dict by covariate. By default it is 1 / sqrt(2 n) for n
                treated rows, and at most 0.1. For a category, 0 gives equal counts of each level.
            sampling_weights: With `balance`, a column that weights the SMDs, as it does in the
                reports. A row of weight 0 stays unmatched.
            missing: With `balance`, `"indicate"` keeps the rows that lack a covariate.
            within: With `distance`, absolute limits on other columns, as `{"age": 2}`.
            estimand: `"ATC"` gives each control treated partners instead. Labels and signs stay.

        Examples:
            >>> df = pl.DataFrame({"t": [1, 1, 0, 0, 0], "s": [30, 40, 22, 36, 49]})
            >>> df.match.optimal("t", "s", caliper=9)["match_distance"].to_list()
            [8.0, 4.0, 8.0, 4.0]
            >>> df.match.optimal("t", "s", penalty=5)["s"].to_list()
            [40, 36]
        """
        return self._run(Optimal, locals())

    def nearest(
        self,
        treatment: Hashable,
        score: Hashable = None,
        *,
        distance: Distance | None = None,
        caliper: Caliper = None,
        ratio: int = 1,
        order: Order | None = None,
        replace: bool = False,
        rematch: bool = False,
        within: Within = None,
        min_ratio: int = 1,
        rounds: bool = True,
        ties: Ties = "first",
        estimand: PairEstimand = "ATT",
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
            distance: Match on several columns, by `Mahalanobis` or `Euclidean`. A score is then
                optional, and its caliper, a number or `SD`, only restricts the pairs.
            caliper: Any caliper. A number is in score units, not in standard deviations.
            ratio: The number of passes, and so the most controls for one treated row.
            order: Who goes first: `"largest"` or `"smallest"` score, `"data"` (input order),
                `"random"` (needs `seed`), or `"closest"` (the closest pair of all). By default
                `"largest"`, or for the ATC `"smallest"`, or with no score `"data"`.
            replace: Let a control join many sets. It appears once for each, and `match_row` gives
                each row's position in the input. All orders then give the same distances.
            rematch: Re-pair each pass in sorted order, which never adds distance.
            within: Absolute limits on other columns of numbers or times, as `{"age": 2}`.
            min_ratio: Drop the sets that end up with fewer controls than this.
            rounds: `False` lets each treated row take all its controls in its own turn. One that
                cannot get `min_ratio` takes none, and leaves them free.
            ties: With `replace=True`, which of equally near controls to take: the `"first"`, the
                one used least so far (`"spread"`), or `"all"` that are as near as the last one.
            estimand: `"ATC"` gives each control treated partners instead. Labels and signs stay.

        Examples:
            >>> df = pl.DataFrame({"t": [1, 1, 0, 0, 0], "s": [30, 40, 22, 36, 49]})
            >>> df.match.nearest("t", "s", replace=True).select("s", "match_id").rows()
            [(30, 0), (40, 1), (36, 0), (36, 1)]
        """
        return self._run(Nearest, locals())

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

        Examples:
            >>> df = pl.DataFrame({"t": [1, 1, 0, 0], "s": [30, 40, 49, 22]})
            >>> df.match.complete("t", "s")["match_id"].to_list()
            [0, 1, 1, 0]
        """
        return self._run(Complete, locals())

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

        Examples:
            >>> df = pl.DataFrame({"t": [1, 1, 0, 0, 0], "s": [30, 40, 22, 36, 49]})
            >>> df.match.full("t", "s")["match_weight"].to_list()
            [1.0, 1.0, 1.0, 0.5, 0.5]
        """
        return self._run(Full, locals())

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

        Examples:
            >>> df = pl.DataFrame({"t": [1, 1, 0, 0, 0], "s": [30, 40, 22, 36, 49]})
            >>> crossed = df.with_columns(match_id=pl.Series(["a", "b", "b", "a", None]))
            >>> crossed.match.rematch("t", "s")["match_id"].to_list()
            [0, 1, 0, 1]
        """
        return self._run(Rematch, locals())
