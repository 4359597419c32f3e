"""The verbs of `df.match` whose output goes into a paper."""

from collections.abc import Hashable, Iterable
from datetime import timedelta
from typing import cast

from dfmatch._namespaces.base import Frame, Namespace
from dfmatch._types import MissingCovariates, WeightEstimand
from dfmatch._verbs.comparison.labels import LabelMap
from dfmatch._verbs.page.options import ReportPage
from dfmatch._verbs.page.rendering import Page
from dfmatch._verbs.reports.table1 import Table1


class PaperVerbs(Namespace[Frame]):
    def table1(
        self,
        treatment: Hashable,
        covariates: Iterable[Hashable] | str,
        *,
        before: object = None,
        estimand: WeightEstimand | None = None,
        imputations: Hashable | None = None,
        labels: LabelMap = None,
        sampling_weights: Hashable | None = None,
        treated: object = None,
        missing: MissingCovariates = "raise",
        prefix: str = "match_",
    ) -> Frame:
        """The figures of `balance` as papers print them: "mean (SD)" or "n (%)", and the SMDs.

        It starts with the rows `n` and `effective n`. A category with two levels has one row.

        Args:
            estimand: As for `balance`. By default, the one that the weights are for.
            labels: Maps a column, a term, or a level such as `"sex=1"`, to the text to print.

        Examples:
            >>> df = pl.DataFrame({"t": [1, 1, 0, 0, 0], "s": [30, 40, 22, 36, 49]})
            >>> matched = df.match.optimal("t", "s", keep="all")
            >>> matched.match.table1("t", ["s"]).select("covariate", "control_after").rows()
            [('n', '2'), ('effective n', '2'), ('s', '29.0 (9.9)')]
        """
        return self._run(Table1, locals())

    def report(
        self,
        treatment: Hashable,
        score: Hashable | None,
        covariates: Iterable[Hashable] | str,
        *,
        before: object = None,
        outcome: Hashable | None = None,
        measure: str = "difference",
        time: Hashable | None = None,
        horizon: float | timedelta | None = None,
        event: object = None,
        censored: object = 0,
        cluster: Hashable | None = None,
        estimand: WeightEstimand | None = None,
        labels: LabelMap = None,
        title: str = "A matched study",
        sampling_weights: Hashable | None = None,
        treated: object = None,
        missing: MissingCovariates = "raise",
        prefix: str = "match_",
    ) -> Page:
        """The whole study as a page, which shows in a notebook. `.save(path)` writes it as HTML.

        It needs the extra `plot`, and collects a lazy frame.

        Args:
            score: Or None, which leaves out the overlap and the score's checks.
            outcome: Adds its `effect`, with the arguments from `measure` to `cluster`. That is
                adjusted for the covariates, unless it has a `time` and no `horizon`.
            missing: As for `table1`. For `"skip"`, the effect takes `"skip_sets"`.

        Examples:
            >>> df = pl.DataFrame({"t": [1, 1, 0, 0, 0], "s": [30, 40, 22, 36, 49]})
            >>> df.match.optimal("t", "s", keep="all").match.report("t", None, ["s"])
            <dfmatch report: 2 of 5 checks need a look. Write it with .save(path)>
        """
        return cast(Page, self._run(ReportPage, locals()))
