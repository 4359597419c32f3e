"""A page's figures of balance, overlap, risk and subgroups."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, compress
from typing import TYPE_CHECKING

import numpy as np

from dfmatch._analysis.comparison.description import Description
from dfmatch._analysis.figures import capitalised
from dfmatch._paper.findings import Findings, OutcomeFindings
from dfmatch._paper.names import Names, in_words
from dfmatch._paper.page.document import Drawing
from dfmatch._paper.page.lettering import lettered
from dfmatch._paper.plots.balance import draw_love
from dfmatch._paper.plots.canvas import PLAIN_TEXT, widest
from dfmatch._paper.plots.distributions import draw_histograms
from dfmatch._paper.plots.forest import Line, draw_intervals
from dfmatch._paper.plots.survival import draw_survival
from dfmatch._paper.words.phrasing import Phrasing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# In inches. A taller figure could leave the page before it nearly blank.
_WIDTH, _ROOM_FOR_ROWS = 6.9, 4.4
_ROW, _FURTHER_LINE = 0.18, 0.15


def drawings(findings: Findings) -> Iterator[Drawing]:
    yield from _love_plots(findings)
    groups, names = findings.groups, findings.names
    short = [lettered(name, 20, 2) for name in names.groups]
    if groups.scores is not None and not groups.has_arms:
        phases = groups.description.phases._replace(has_before=groups.has_scores_before)
        label = names.of(groups.score_name)
        label = "Propensity score" if label == "propensity" else lettered(label, 60, 2)
        yield Drawing(
            f"The score in each group: {names.groups[1]} above the line, and {names.groups[0]} "
            "below it",
            partial(draw_histograms, groups.scores, phases, label, 40, True, names=short),
        )
    for compared in findings.followed:
        if all(outcome.sample.has_one_event_each for outcome in compared):
            yield _curves(compared, names, short)
    for own, outcome in chain(*findings.measures):
        if any(row["estimate"] is not None for row in outcome.subgroups):
            yield from _forests(Phrasing(outcome, own.names))


def _pages(labels: list[str], least: float = 0) -> Iterator[tuple[slice, float, str]]:
    """As many rows as stay legible on a page, their height, and which part they are."""
    row = max(_ROW + _FURTHER_LINE * max((text.count("\n") for text in labels), default=0), least)
    count = max(math.ceil(len(labels) / (_ROOM_FOR_ROWS // row)), 1)
    size = math.ceil(len(labels) / count)
    for at in range(count):
        part = f" (part {at + 1} of {count})" * (count > 1)
        yield slice(at * size, (at + 1) * size), row * size, part


def _love_plots(findings: Findings) -> Iterator[Drawing]:
    shown = findings.groups.shown
    labels = [lettered(findings.names.of_row(row), 38) for row in shown.covariates]
    smds = np.array([row.smds for row in shown.covariates])
    ends = np.quantile(np.append(smds[np.isfinite(smds)], 0), [0, 1])
    for rows, height, part in _pages(labels, 0.5 * (len(findings.groups.strata) > 1)):
        own = replace(shown, covariates=shown.covariates[rows])
        start, lines = "Standardised mean differences", "lines are"
        if findings.pairs:
            start, lines = "The largest standardised mean difference between two arms,", "line is"
        yield Drawing(
            f"{start} before and after {shown.kind.step}{part}. The dashed {lines} at 0.1.",
            partial(_love, own, labels[rows], height, ends.tolist()),
        )


def _love(
    shown: Description, labels: list[str], height: float, ends: list[float], ax: "Axes"
) -> None:
    ax.update_datalim([(end, 0) for end in ends])  # So that all the parts have one scale.
    draw_love(shown, labels, ax, True, absolute=bool(shown.frame.fields.arms))
    ax.tick_params(axis="y", labelsize=9)
    ax.set_xlabel(ax.get_xlabel().replace(" (", "\n("))
    if (figure := ax.get_figure(root=True)) and len(shown.first_rows) == 1:
        figure.set_size_inches(
            max(_WIDTH, 4.2 + widest(ax.get_yticklabels())), max(height + 1.1, 2.3)
        )


def _curves(compared: list[OutcomeFindings], names: Names, groups: list[str]) -> Drawing:
    words = Phrasing(compared[0], names)
    outcome, spec = words.outcome, words.outcome.spec
    event = words.name
    if spec.status:
        code = words.code(spec.status.event)
        event = f"{words.name} ({code})" if code.startswith("code ") else code
    time = words.names.of(outcome.effect.time)
    time += f" ({words.unit}s)" * (words.unit not in time.lower())

    def draw(ax: "Axes") -> None:
        one_line = [name.replace("\n", " ") for name in groups]
        samples = [own.sample for own in compared]
        draw_survival(samples, one_line, {}, ax, risk=True, counts_people=True)
        if samples[1:] and (figure := ax.get_figure(root=True)):
            figure.set_size_inches(_WIDTH, 3.4 + 0.28 * len(samples))
        ax.set_ylabel(lettered(f"Cumulative incidence of {event}", 30), **PLAIN_TEXT)
        ax.set_xlabel(lettered(time, 55, 1), **PLAIN_TEXT)
        ax.yaxis.set_major_formatter(_as_percent)

    allows = [own.allows_for_dropout for own in (outcome, *compared)]
    some = (
        "" if all(allows) or not any(allows) else f" in {in_words(compress(names.groups, allows))}"
    )
    return Drawing(
        f"The risk of {event} in the {spec.fields.kind.participle} groups, with "
        f"{100 * spec.level:g}% bands{', allowing for drop-out' * any(allows)}{some}. "
        f"{words.events}".strip(),
        draw,
    )


def _as_percent(share: float, _: object) -> str:
    return f"{100 * share:.10g}%"


def _forests(words: Phrasing) -> Iterator[Drawing]:
    lines, variable = list[Line](), None
    for row in words.outcome.subgroups:
        if variable != (variable := row["variable"]):
            lines.append(Line(lettered(words.names.of(variable), 34, 2), []))
        level = lettered(words.names.of_level(variable, row["level"]), 30, 2)
        lines.append(Line(level + "*" * row["is_unadjusted"], [], _as_shown(words, row)))
    for rows, height, part in _pages([line.name for line in lines], 0.24):
        note = " * Not adjusted." * any(own.row and own.row["is_unadjusted"] for own in lines[rows])
        yield Drawing(
            f"The effect on {words.name} in each subgroup{words.names.comparison}{part}. A "
            f"square's area shows the number of people.{note}",
            partial(_forest, words.outcome, lines[rows], height, _axis_title(words)),
        )


def _axis_title(words: Phrasing) -> str:
    return capitalised(words.title) + f", in {words.scale}" * bool(words.scale)


def _as_shown(words: Phrasing, row: dict[str, object]) -> dict[str, object]:
    if not words.is_risk_difference:
        return row
    names = "estimate", "conf_low", "conf_high"
    return row | {name: 100 * np.clip(np.array(row[name], float), -1, 1) for name in names}


def _forest(
    outcome: OutcomeFindings, lines: list[Line], height: float, title: str, ax: "Axes"
) -> None:
    draw_intervals(ax, [Line("", []), *lines], outcome.spec.measure.is_ratio)
    ax.set_yticks(range(1, len(lines) + 1), [line.name for line in lines], **PLAIN_TEXT)
    ax.tick_params(axis="y", length=0)
    for text, line in zip(ax.get_yticklabels(), lines, strict=True):
        text.set_fontweight("normal" if line.row else "bold")
    ax.set_xlabel(lettered(title, 50, 2), **PLAIN_TEXT)
    if figure := ax.get_figure(root=True):
        figure.set_size_inches(_WIDTH, height + 0.9)
