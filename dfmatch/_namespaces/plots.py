"""`df.match.plot`."""

from collections.abc import Hashable, Iterable
from datetime import timedelta
from typing import TYPE_CHECKING

from dfmatch._analysis.comparison.labels import LabelMap
from dfmatch._analysis.subgroups import WhenTooFew
from dfmatch._backends.scope import Scope
from dfmatch._calipers import Caliper
from dfmatch._namespaces.base import listing, options_for
from dfmatch._paper.plots.balance import BalancePlot
from dfmatch._paper.plots.calipers import CaliperPlot
from dfmatch._paper.plots.distributions import CovariatePlot, ScorePlot
from dfmatch._paper.plots.forest import ForestPlot
from dfmatch._paper.plots.survival import SurvivalPlot
from dfmatch._types import (
    Errors,
    Missing,
    MissingCovariates,
    MissingInEffect,
    Scale,
    WeightEstimand,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Plots:
    """Each plot draws on `ax` or a new figure, returns the Axes, and collects a lazy frame.

    With `imputations`, the column that numbers stacked copies, it shows their average, or for an
    estimate their pooling by Rubin's rules.
    """

    def __init__(self, scope: Scope) -> None:
        self._scope = scope

    def __repr__(self) -> str:
        return listing("dfmatch plots", self)

    def balance(
        self,
        treatment: Hashable,
        covariates: Iterable[Hashable] | str,
        *,
        before: object = None,
        estimand: WeightEstimand | None = None,
        sort: bool = False,
        absolute: bool = False,
        imputations: Hashable | None = None,
        labels: LabelMap = None,
        sampling_weights: Hashable | None = None,
        treated: object = None,
        missing: MissingCovariates = "raise",
        prefix: str = "match_",
        ax: "Axes | None" = None,
    ) -> "Axes":
        """A Love plot of what `balance` reports, with dashed lines at an SMD of 0.1.

        Under `group_by`, each stratum has its own mark, and a covariate's worst is named.

        Args:
            estimand: As for `balance`. By default, the one that the weights are for.
            sort: Put the largest difference before matching at the top.
            absolute: Leave out the signs.
            labels: As for `table1`.
            sampling_weights: As for `balance`.

        Examples:
            >>> df = pl.DataFrame({"t": [1, 1, 0, 0, 0], "s": [30, 40, 22, 36, 49]})
            >>> matched = df.match.optimal("t", "s", keep="all")
            >>> ax = matched.match.plot.balance("t", ["s"])
            >>> [label.get_text() for label in ax.get_yticklabels()]
            ['s']
        """
        return options_for(BalancePlot, locals()).run(self._scope)

    def scores(
        self,
        treatment: Hashable,
        score: Hashable,
        *,
        before: object = None,
        bins: int = 40,
        density: bool = False,
        imputations: Hashable | None = None,
        sampling_weights: Hashable | None = None,
        treated: object = None,
        scale: Scale = "score",
        missing: Missing = "raise",
        prefix: str = "match_",
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Mirrored histograms of the score, over all strata. Before a match, they show the overlap.

        Args:
            before: The frame that was matched, drawn in outline. A frame with unmatched rows from
                `keep="all"` needs none.
            bins: The number of bars.
            density: Scale each group, before and after, by its own total.
            sampling_weights: As for `balance`.

        Examples:
            >>> df = pl.DataFrame({"t": [1, 1, 0, 0, 0], "s": [30, 40, 22, 36, 49]})
            >>> df.match.plot.scores("t", "s", bins=5).get_xlabel()
            's'
        """
        return options_for(ScorePlot, locals()).run(self._scope)

    def covariate(
        self,
        treatment: Hashable,
        covariate: Hashable,
        *,
        before: object = None,
        bins: int = 20,
        imputations: Hashable | None = None,
        sampling_weights: Hashable | None = None,
        treated: object = None,
        missing: Missing = "raise",
        prefix: str = "match_",
        ax: "Axes | None" = None,
    ) -> "Axes":
        """A covariate in each group, over all strata: histograms, or the share of each level.

        Examples:
            >>> df = pl.DataFrame({"t": [1, 1, 0, 0], "sex": ["f", "m", "m", "m"]})
            >>> [float(bar.get_width()) for bar in df.match.plot.covariate("t", "sex").patches]
            [0.5, 0.5, 0.0, 1.0]
        """
        return options_for(CovariatePlot, locals()).run(self._scope)

    def survival(
        self,
        treatment: Hashable,
        outcome: Hashable,
        time: Hashable,
        *,
        event: object = None,
        censored: object = 0,
        risk: bool = False,
        labels: LabelMap = None,
        dropout: Iterable[Hashable] | str | None = None,
        cluster: Hashable | None = None,
        imputations: Hashable | None = None,
        level: float = 0.95,
        sampling_weights: Hashable | None = None,
        treated: object = None,
        missing: MissingInEffect = "raise",
        prefix: str = "match_",
        ax: "Axes | None" = None,
    ) -> "Axes":
        """The curves of `survival`, over all strata, with their bands and the numbers at risk.

        Args:
            outcome: 1 for an event, and 0 for a censored row.
            time: The follow-up: numbers, or durations, which are drawn in days.
            risk: Draw the cumulative incidence, and not 1 less it. A competing event implies this.
            labels: Maps a value of the treatment, or the outcome's or time's name, to its text.

        Examples:
            >>> df = pl.DataFrame({"t": [1, 1, 0, 0], "s": [3, 4, 2, 5], "dead": [1, 0, 1, 1]})
            >>> ax = df.match.optimal("t", "s").match.plot.survival("t", "dead", "s")
            >>> ax.lines[0].get_ydata().tolist()
            [1.0, 0.5, 0.5]
        """
        return options_for(SurvivalPlot, locals()).run(self._scope)

    def forest(
        self,
        treatment: Hashable,
        outcome: Hashable,
        by: Hashable | Iterable[Hashable],
        *,
        too_few: WhenTooFew = "warn",
        labels: LabelMap = None,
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
        level: float = 0.95,
        sampling_weights: Hashable | None = None,
        treated: object = None,
        missing: MissingInEffect = "raise",
        prefix: str = "match_",
        ax: "Axes | None" = None,
    ) -> "Axes":
        """What `subgroups` gives, with its figures beside it.

        Args:
            labels: Maps a column of `by`, a level such as `"sex=1"`, or the outcome, to its text.

        Examples:
            >>> df = pl.DataFrame({"t": [1, 0] * 60, "s": range(120), "y": [3, 1, 6, 2, 5, 2] * 20})
            >>> matched = df.with_columns(old=pl.col("s") >= 60).match.optimal("t", "s")
            >>> matched.match.plot.forest("t", "y", ["old"]).get_xlabel()
            'Difference: y'
        """
        return options_for(ForestPlot, locals()).run(self._scope)

    def calipers(
        self,
        treatment: Hashable,
        score: Hashable,
        *,
        calipers: Iterable[Caliper] | None = None,
        ratio: int = 1,
        imputations: Hashable | None = None,
        treated: object = None,
        scale: Scale = "score",
        missing: Missing = "raise",
        ax: "Axes | None" = None,
    ) -> "Axes":
        """What `caliper_curve` reports: the share of treated matched, and the mean distance.

        Examples:
            >>> df = pl.DataFrame({"t": [1, 1, 0, 0, 0], "s": [30, 40, 22, 36, 49]})
            >>> df.match.plot.calipers("t", "s", calipers=[1, 5, 9]).lines[0].get_ydata().tolist()
            [0.0, 0.5, 1.0]
        """
        return options_for(CaliperPlot, locals()).run(self._scope)
