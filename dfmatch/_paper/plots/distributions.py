"""The distribution of the score or of a covariate in each group, before and after matching."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dfmatch._analysis.comparison.phases import (
    Comparison,
    Phases,
    before_frame,
    check_before,
    has_before,
)
from dfmatch._analysis.matched.imputations import count_copies
from dfmatch._analysis.matched.rows import MatchedFrame, MatchedRows
from dfmatch._analysis.matched.slips import warn_of_unpooled_copies
from dfmatch._arguments import as_count, check_choice, check_flag
from dfmatch._backends.scope import Scope
from dfmatch._columns.covariates import Labels, read_covariate
from dfmatch._columns.field import Field, check_is_name
from dfmatch._columns.missing import SKIP_THEM
from dfmatch._columns.numbers import read_finite, to_logit
from dfmatch._columns.selection import select_covariates
from dfmatch._columns.shards import Held
from dfmatch._columns.stacking import stack_covariate
from dfmatch._paper.plots.canvas import (
    BLUE,
    GREY,
    ORANGE,
    PLAIN_TEXT,
    axes,
    fit_to_labels,
    legend_above,
    require_matplotlib,
)
from dfmatch._types import Floats, Ints, Missing, Scale

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GROUPS = ("Controls", "Treated")
_TOWERS = 4  # Bars this many times as tall as all the other outlines' are cut off.


@dataclass(kw_only=True)
class _DistributionPlot:
    matched: MatchedFrame
    before: object
    bins: int
    missing: Missing
    ax: "Axes | None"

    def __post_init__(self) -> None:
        self.bins = as_count("bins", self.bins)
        check_choice("missing", self.missing, Missing)

    def _compare(
        self, scope: Scope, verb: str, find: Callable[[Scope], Field]
    ) -> tuple[Field, Comparison]:
        require_matplotlib()
        backend, matched = scope.local(verb), self.matched
        fields = matched.fields_if_matched(scope) if self.before is None else matched.fields(scope)
        field = find(scope)
        earlier = before_frame(scope, fields, self.before, lambda other: [find(other)])
        reading = fields.reading([field])
        data = backend.read(earlier.added_to(reading) if earlier else reading)
        frame = MatchedRows(fields, data)
        warn_of_unpooled_copies(frame)
        return field, Comparison(
            earlier, self.missing, has_before(earlier, Held(frame)), frame, SKIP_THEM
        )


def _phases(comparison: Comparison, before: object) -> Phases:
    """Imputed copies share each person's weight."""
    phases, frame = comparison.phases(), comparison.frame
    if before is not None:
        check_before(phases.before.sizes, phases.after.sizes)
    copies = count_copies(frame.fields.imputations, frame.data)
    return phases._replace(before=phases.before.over(copies), after=phases.after.over(copies))


@dataclass(kw_only=True)
class ScorePlot(_DistributionPlot):
    score: Hashable
    scale: Scale
    density: bool

    def run(self, scope: Scope) -> "Axes":
        check_choice("scale", self.scale, Scale)
        check_flag("density", self.density)
        field, comparison = self._compare(
            scope, "plot.scores", lambda frame: frame.numeric(self.score, "score")
        )
        scores = np.concatenate(comparison.read(field, read_finite))
        phases, label = _phases(comparison, self.before), str(self.score)
        if self.scale == "logit":
            label, drawn = f"logit of {label}", _drawn(phases)
            scores[drawn] = to_logit(field, scores[drawn])
        return draw_histograms(scores, phases, label, self.bins, self.density, axes(self.ax))


@dataclass(kw_only=True)
class CovariatePlot(_DistributionPlot):
    covariate: Hashable

    def run(self, scope: Scope) -> "Axes":
        check_is_name(self.covariate, "covariate")

        def find(frame: Scope) -> Field:
            return next(
                iter(frame.covariates(select_covariates([self.covariate], frame.backend.names)))
            )

        field, comparison = self._compare(scope, "plot.covariate", find)
        parts = comparison.read(field, partial(read_covariate, is_declared=False))
        values, phases = stack_covariate(field, parts, False), _phases(comparison, self.before)
        if not isinstance(values, Labels):
            numbers = values.astype(np.float64)
            if not np.isin(numbers[_drawn(phases)], (0, 1)).all():
                return draw_histograms(
                    numbers, phases, str(self.covariate), self.bins, True, axes(self.ax)
                )
            values = Labels((numbers == 1).astype(np.int32), ["0", "1"])
        return _draw_shares(values, phases, str(self.covariate), self.ax)


class _Side(NamedTuple):
    label: str
    is_treated: bool
    is_after: bool
    rows: Ints
    weights: Floats

    @property
    def colour(self) -> str:
        return BLUE if self.is_treated else ORANGE


def _drawn(phases: Phases) -> Ints:
    return np.concatenate([phases.before.rows, phases.after.rows])


def _sides(phases: Phases, names: Sequence[str] = _GROUPS) -> Iterator[_Side]:
    for group, is_treated in ((names[1], True), (names[0], False)):
        for name, phase in (("before", phases.before), ("after (weighted)", phases.after)):
            is_after, members = phase is phases.after, phase.is_treated == is_treated
            if len(phase.rows) if is_after else phases.has_before:
                yield _Side(
                    f"{group} {name}",
                    is_treated,
                    is_after,
                    phase.rows[members],
                    phase.weights[members],
                )


def draw_histograms(
    values: Floats,
    phases: Phases,
    label: str,
    bins: int,
    density: bool,
    ax: "Axes",
    names: Sequence[str] = _GROUPS,
) -> "Axes":
    """Rows whose value is NaN are left out."""
    drawn = values[_drawn(phases)]
    edges = _bin_edges(drawn[np.isfinite(drawn)], bins)
    handles, peaks = [], []
    for side in _sides(phases, names):
        bars, _ = np.histogram(values[side.rows], bins, (edges[0], edges[-1]), weights=side.weights)
        bars = (bars / (bars.sum() or 1) if density else bars) * (1 if side.is_treated else -1)
        peaks.append(float(bars[np.abs(bars).argmax()]))
        handles.append(
            ax.stairs(
                bars,
                edges,
                label=side.label,
                color=side.colour,
                fill=side.is_after,
                alpha=0.55 if side.is_after else 1,
                linewidth=0 if side.is_after else 1.3,
            )
        )
    _cut_off_a_tower(ax, peaks, density)
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.yaxis.set_major_formatter(_unsigned)
    ax.set_xlabel(label, **PLAIN_TEXT)
    sides = "\n(treated up, controls down)" if tuple(names) == _GROUPS else ""
    ax.set_ylabel(f"{'Share' if density else 'Sum of weights'}{sides}")
    legend_above(ax, handles)
    return ax


def _unsigned(value: float, _: object) -> str:
    return f"{abs(value):,.10g}"


def _bin_edges(values: Floats, bins: int) -> Floats:
    """Values that differ only by rounding, as 0.3 and 0.1 + 0.2 do, are drawn as one."""
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 1.0)
    size = max(abs(low), abs(high))
    if high - low <= max(1e-14 * bins * size, 1e-290):
        low, high = low - max(0.5, 1e-3 * size), high + max(0.5, 1e-3 * size)
    return np.linspace(low, high, bins + 1)


def _cut_off_a_tower(ax: "Axes", peaks: list[float], density: bool) -> None:
    if len(peaks) < 2:
        return
    second, tallest = sorted(peaks, key=abs)[-2:]
    if abs(tallest) > _TOWERS * abs(second) > 0:
        ax.set_ylim(-1.6 * abs(second), 1.6 * abs(second))
        size = f"{abs(tallest):.2f}" if density else f"{abs(tallest):,.0f}"
        place = 0.95 if tallest > 0 else 0.03
        ax.text(
            0.98,
            place,
            f"Cut off: the tallest bar is {size}",
            ha="right",
            color=GREY,
            transform=ax.transAxes,
        )


def _draw_shares(values: Labels, phases: Phases, label: str, given: "Axes | None") -> "Axes":
    ax, sides = axes(given), list(_sides(phases))
    used = np.flatnonzero(np.bincount(values.codes[_drawn(phases)]))
    sides.sort(key=lambda side: side.is_after)
    thickness, handles = 0.8 / max(len(sides), 1), []
    for at, side in enumerate(sides):
        totals = np.bincount(values.codes[side.rows], side.weights, len(values.levels))[used]
        handles.append(
            ax.barh(
                np.arange(len(used), dtype=np.int64) + (at + 0.5) * thickness - 0.4,
                totals / (totals.sum() or 1),
                0.9 * thickness,
                label=side.label,
                color=side.colour if side.is_after else "none",
                edgecolor=side.colour,
            )
        )
    ax.set_yticks(range(len(used)), [values.levels[code] for code in used], **PLAIN_TEXT)
    ax.set_ylim(max(len(used), 1) - 0.5, -0.5)
    ax.set_xlabel("Share of the group")
    ax.set_ylabel(label, **PLAIN_TEXT)
    legend_above(ax, handles)
    if given is None:
        fit_to_labels(ax, min(1.5 + 0.6 * len(used), 300), 0.3)
    return ax
