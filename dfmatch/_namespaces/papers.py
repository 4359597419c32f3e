"""The verbs of `df.match` whose output goes into a paper."""

from collections.abc import Hashable, Iterable
from datetime import timedelta
from typing import Any, cast

from dfmatch._analysis.comparison.labels import LabelMap
from dfmatch._analysis.comparison.quartiles import Medians
from dfmatch._analysis.tables.table1 import Table1
from dfmatch._calipers import SD
from dfmatch._namespaces.base import Frame, Namespace
from dfmatch._paper.page.page import Page
from dfmatch._paper.plan import USUAL_TITLE
from dfmatch._paper.report import ReportPage
from dfmatch._paper.study.protocol import StudyMethod
from dfmatch._paper.study.question import MissingInStudy, OutcomeArguments
from dfmatch._paper.study.result import Study
from dfmatch._paper.study.verb import OneCall
from dfmatch._types import MissingCovariates, WeightEstimand


class PaperVerbs(Namespace[Frame]):
    def table1(
        self,
        treatment: Hashable,
        covariates: Iterable[Hashable] | str,
        *,
        arms: Iterable[Any] | None = None,
        before: object = None,
        estimand: WeightEstimand | None = None,
        imputations: Hashable | None = None,
        labels: LabelMap = None,
        median: Medians = None,
        sampling_weights: Hashable | None = None,
        treated: object = None,
        missing: MissingCovariates = "raise",
        prefix: str = "match_",
    ) -> Frame:
        """The figures of `balance` as papers print them: "mean (SD)" or "n (%)", and the SMDs.

        It starts with the rows `n` and `effective n`. A category with two levels has one row.

        Args:
            arms: As for `propensity`. Each arm then has a column before and after weighting, and
                the SMD is the largest in size between any two.
            estimand: As for `balance`. By default, the one that the weights are for.
            labels: Maps a column, a term, or a level such as `"sex=1"`, to the text to print.
            median: Covariates to show as "median [Q1, Q3]", from their weighted distribution.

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
        median: Medians = None,
        title: str = USUAL_TITLE,
        sampling_weights: Hashable | None = None,
        treated: object = None,
        missing: MissingCovariates = "raise",
        prefix: str = "match_",
    ) -> Page:
        """The whole study as a page, which shows in a notebook. `.save(path)` writes HTML or Word.

        It needs the extra `plot`, and collects a lazy frame.

        Args:
            score: Or None, which leaves out the overlap and the score's checks.
            outcome: Adds its `effect`, with the arguments from `measure` to `cluster`. That is
                adjusted for the covariates, unless it has a `time` and no `horizon`.
            labels: As for `table1`. It may also name the treatment, a group as `"t=1"`, the outcome
                and its time.
            missing: As for `table1`. For `"skip"`, the effect takes `"skip_sets"`.

        Examples:
            >>> df = pl.DataFrame({"t": [1, 1, 0, 0, 0], "s": [30, 40, 22, 36, 49]})
            >>> df.match.optimal("t", "s", keep="all").match.report("t", None, ["s"])
            <dfmatch report: 2 of 5 checks need a look. Write it with .save(path)>
        """
        return cast(Page, self._run(ReportPage, locals()))

    def study(
        self,
        treatment: Hashable,
        covariates: Iterable[Hashable] | str,
        *,
        outcomes: OutcomeArguments = None,
        arms: Iterable[Any] | None = None,
        estimand: WeightEstimand = "ATT",
        method: StudyMethod | None = None,
        ratio: int = 1,
        caliper: SD | None = None,
        replace: bool = False,
        stabilize: bool = False,
        truncate: tuple[float, float] | None = None,
        score: Hashable | None = None,
        curves: bool = True,
        exact: Hashable | list[Hashable] | None = None,
        subgroups: Hashable | list[Hashable] | None = None,
        cluster: Hashable | None = None,
        labels: LabelMap = None,
        median: Medians = None,
        title: str | None = None,
        seed: int = 0,
        sampling_weights: Hashable | None = None,
        treated: object = None,
        missing: MissingInStudy = "indicate",
        copies: int = 10,
        prefix: str = "match_",
    ) -> Study[Frame]:
        """The advised path in one call: score, match, check, estimate and write up.

        It uses the other verbs, and its `code` shows how. It collects a lazy frame.

        Args:
            outcomes: A column, a list of them, or a dict from each to arguments of `effect`, as
                `{"death": {"time": "months", "horizon": 60}}`. Without it, the study stops at the
                design. An outcome gets `dropout` if a test finds that leaving depends on the
                covariates. `{"dropout": True}` always does that, and `None` never. A list of dicts
                gives one outcome several measures. `{"negative_control": True}` marks one that the
                treatment cannot affect.
            arms: Three to eight values of the treatment. They are weighted to one population, for
                the `"ATE"` or `"ATO"`, and each is compared with the first.
            estimand: By default the `"ATT"` and `"ATC"` are matched in pairs, the `"ATE"` by
                `full`, and the `"ATO"` is weighted.
            method: The design of a protocol. `"optimal"` takes `ratio` and `caliper`, and without
                them is the default pairs. `"nearest"` is greedy, and takes `replace` too. `"full"`
                is full matching. `"weight"` is IPTW, and takes `stabilize` and `truncate` as that
                verb does. `"entropy"` balances those weights exactly, and is advised for the ATE.
            caliper: `dfmatch.SD(...)`, of the logit of the score.
            score: A column with your own probabilities of treatment.
            curves: `False` keeps the models of the score and of the outcomes plain.
            exact: Columns on which partners must agree. The score and the tables are pooled. The
                weighted analyses compare people within the same strata.
            subgroups: Columns in whose levels each effect is estimated too.
            cluster: A column to cluster the errors by, such as a hospital.
            labels: As for `report`. It may also name a subgroup's column or level.
            median: As for `table1`.
            missing: By default a row that lacks a covariate stays, and a set that lacks an outcome
                is left out of that estimate. `methods` says so. `"impute"` fills the covariates
                several times, and pools the copies' estimates. `matched` is then their stack.
            copies: How many times `missing="impute"` fills them.

        Examples:
            >>> df = pl.DataFrame({"t": [1, 0, 0] * 100, "age": range(300), "y": [3, 1, 1] * 100})
            >>> study = df.match.study("t", ["age"], outcomes="y")
            >>> study.effects.select("analysis", pl.col("estimate").round(9)).rows()
            [('crude', 2.0), ('matched', 2.0), ('weighted', 2.0)]
        """
        return cast(Study[Frame], self._run(OneCall, locals()))
