"""`df.match.plot`."""

from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING

from dfmatch._calipers import Caliper
from dfmatch._namespaces.base import listing
from dfmatch._types import Estimand, Missing, MissingCovariates, Scale
from dfmatch._verbs.calipers.caliper_curve import CaliperCurve
from dfmatch._verbs.matching.method import Scores
from dfmatch._verbs.plots.balance import BalancePlot
from dfmatch._verbs.plots.calipers import CaliperPlot
from dfmatch._verbs.plots.scores import ScorePlot
from dfmatch._verbs.reports.balance import Balance
from dfmatch._verbs.reports.matched_rows import MatchedFrame
from dfmatch._verbs.scope import Scope

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Plots:
    """Each plot draws on `ax` or a new figure, returns the Axes, and collects a lazy frame."""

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
        estimand: Estimand = "ATT",
        sampling_weights: Hashable | None = None,
        treated: object = None,
        missing: MissingCovariates = "raise",
        prefix: str = "match_",
        ax: "Axes | None" = None,
    ) -> "Axes":
        """A Love plot of what `balance` reports, with dashed lines at an SMD of 0.1.

        Under `group_by`, each covariate has a mark for each stratum.

        Args:
            sampling_weights: As for `balance`.

        Examples:
            >>> df = pl.DataFrame({"t": [1, 1, 0, 0, 0], "s": [30, 40, 22, 36, 49]})
            >>> matched = df.match.optimal("t", "s", keep="all")
            >>> ax = matched.match.plot.balance("t", ["s"])
            >>> [label.get_text() for label in ax.get_yticklabels()]
            ['s']
        """
        matched = MatchedFrame(treatment, treated, prefix, sampling_weights)
        balance = Balance(
            matched=matched,
            covariates=covariates,
            before=before,
            estimand=estimand,
            missing=missing,
        )
        return BalancePlot(balance=balance, ax=ax).run(self._scope)

    def scores(
        self,
        treatment: Hashable,
        score: Hashable,
        *,
        before: object = None,
        bins: int = 40,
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
            sampling_weights: As for `balance`.

        Examples:
            >>> df = pl.DataFrame({"t": [1, 1, 0, 0, 0], "s": [30, 40, 22, 36, 49]})
            >>> df.match.plot.scores("t", "s", bins=5).get_xlabel()
            's'
        """
        scores = Scores(treatment, score, treated, scale, missing)
        return ScorePlot(
            scores=scores,
            before=before,
            bins=bins,
            sampling_weights=sampling_weights,
            prefix=prefix,
            ax=ax,
        ).run(self._scope)

    def calipers(
        self,
        treatment: Hashable,
        score: Hashable,
        *,
        calipers: Iterable[Caliper] | None = None,
        ratio: int = 1,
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
        scores = Scores(treatment, score, treated, scale, missing)
        curve = CaliperCurve(scores=scores, calipers=calipers, ratio=ratio)
        return CaliperPlot(curve=curve, ax=ax).run(self._scope)
