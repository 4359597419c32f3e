"""The verbs of `df.match` that read a matched frame."""

from collections.abc import Hashable, Iterable

from dfmatch._analysis.matched.set_checks import USUAL_ESTIMAND
from dfmatch._analysis.tables.balance import Balance
from dfmatch._analysis.tables.pairs import PairTable
from dfmatch._analysis.tables.summary import Summary
from dfmatch._namespaces.base import Frame, Namespace
from dfmatch._types import (
    MissingCovariates,
    WeightEstimand,
)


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
        estimand: WeightEstimand = USUAL_ESTIMAND,
        imputations: Hashable | None = None,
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
                (`"ATT"`), the controls' (`"ATC"`) or both (`"ATE"`, `"ATO"`). By default it is
                the ATT, but a weighted frame has its own.
            missing: `"skip"` leaves out each row that lacks any of the covariates. `"indicate"`
                describes each covariate on the rows that have it, and adds a row `NAME=missing`.
            imputations: As for `effect`. Each figure is then the mean over the copies.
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
