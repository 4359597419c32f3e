"""`df.match.plot`."""

from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING

from dfmatch._arguments import as_count
from dfmatch._calipers import Caliper
from dfmatch._plots.canvas import require_matplotlib
from dfmatch._plots.curve import draw_curve
from dfmatch._plots.love import draw_love
from dfmatch._plots.scores import draw_scores, read_scores
from dfmatch._reports.balance import balance_report
from dfmatch._reports.calipers import curve_report
from dfmatch._scope import Scope
from dfmatch._types import Estimand, Missing, Scale

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Plots:
    """Each plot draws on `ax` or a new figure, returns the Axes, and collects a lazy frame."""

    def __init__(self, scope: Scope) -> None:
        self._scope = scope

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
        ax: "Axes | None" = None,
    ) -> "Axes":
        """A Love plot of what `balance` reports, with dashed lines at an SMD of 0.1.

        Under `group_by`, each covariate has a mark for each stratum.
        """
        require_matplotlib()
        backend = self._scope.backend("plot.balance")
        options = (before, estimand, treated, missing, prefix)
        report = balance_report(self._scope, treatment, covariates, *options, with_ks=False)
        return draw_love(report.compute(backend.report_data(report)), ax)

    def scores(
        self,
        treatment: Hashable,
        score: Hashable,
        *,
        before: object = None,
        bins: int = 40,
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
        """
        require_matplotlib()
        bins = as_count("bins", bins)
        options = (before, treated, scale, missing, prefix)
        scores, phases = read_scores(self._scope, treatment, score, *options)
        label = f"logit of {score}" if scale == "logit" else str(score)
        return draw_scores(scores, phases, label, bins, ax)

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
        """What `caliper_curve` reports: the share of treated matched, and the mean distance."""
        require_matplotlib()
        backend = self._scope.backend("plot.calipers")
        inputs = self._scope.inputs(treatment, score, treated, scale, missing)
        report = curve_report(inputs, calipers, ratio)
        units = "logits" if scale == "logit" else "score units"
        return draw_curve(report.compute(backend.report_data(report)), units, ax)
