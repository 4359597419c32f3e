"""The flow diagram: from everyone in the data to those analysed for each outcome."""

from functools import partial
from typing import TYPE_CHECKING, Any

from dfmatch._paper.findings import Findings, OutcomeFindings
from dfmatch._paper.page.document import Drawing
from dfmatch._paper.page.lettering import lettered
from dfmatch._paper.plots.canvas import GREY, PLAIN_TEXT

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LINE, _PADDING, _ARROW = 0.17, 0.16, 0.3  # In inches.


def flow(findings: Findings, empty_rows: int) -> Drawing:
    groups = findings.groups
    end = "analysis" if findings.measures else groups.description.kind.step
    average = ", on average over the imputed copies" * (groups.copies > 1)
    caption, everyone = (
        f"The people at each step, up to the {end}{average}",
        _everyone(findings, empty_rows),
    )
    if findings.pairs:
        arms = [_of_a_group(findings, arm) for arm in range(len(findings.names.groups))]
        return Drawing(caption, partial(_draw_across, everyone, arms))
    tiers = [[everyone]] * groups.description.has_before
    tiers += map(list, zip(*(_of_a_group(findings, group) for group in (1, 0)), strict=True))
    return Drawing(caption, partial(_draw, tiers))


def _everyone(findings: Findings, empty_rows: int) -> str:
    groups = findings.groups
    lines = [f"{groups.counts[0].sum():,.0f} in the study"]
    lines += [f"({groups.skipped:,} more lacked a value)"] * bool(groups.skipped)
    return "\n".join(lines + [f"({empty_rows:,} empty rows were left out)"] * bool(empty_rows))


def _of_a_group(findings: Findings, group: int) -> list[str]:
    groups, description = findings.groups, findings.groups.description
    (before, after), kept = groups.counts[:, group], description.kind.participle
    name, lines = lettered(findings.names.groups[group], _width(findings)), [f"{after:,.0f} {kept}"]
    if description.kind.has_cases and not group:
        lines.append("(who may be cases later)")
    dropped = description.phases.dropped[:, group].sum() / groups.copies
    if description.has_before and dropped:
        lines.append(f"{dropped:,.0f} not {kept}")
    if round(size := description.sizes[1].effective_sizes()[:, group].sum()) != round(after):
        lines.append(f"Effective size {size:,.0f}")
    boxes = [f"{name}\n{before:,.0f}", "\n".join(lines)]
    if findings.pairs or not description.has_before:
        boxes = ["\n".join([name, *lines])]
    if not findings.measures:
        return boxes
    # Only a comparison that allows for drop-out keeps those of the reference who lack the outcome.
    compared = [findings.comparisons[group - 1]] if group else findings.comparisons
    counts = dict.fromkeys(_analysed(own, min(group, 1)) for own in compared)
    return [*boxes, "\nor, in other comparisons,\n".join(counts)]


def _width(findings: Findings) -> int:
    """In letters."""
    return 25 if findings.names.are_arms else 34


def _analysed(findings: Findings, group: int) -> str:
    def counted(outcome: OutcomeFindings, own: int) -> tuple[str, str]:
        people, unseen = map(outcome.count, (outcome.sample.people.counts, outcome.sample.unseen))
        lacking = f"\n({unseen[own]:,.0f} lack the outcome)" * bool(unseen.any())
        return f"{people[own]:,.0f} analysed", lacking

    listed = {(own.plan.name, *counted(own, group)): None for own in findings.outcomes}
    if len({(counted(own, 0), counted(own, 1)) for own in findings.outcomes}) == 1:
        people, lacking = counted(findings.outcomes[0], group)
        return people + " for each outcome" * (len(listed) > 1) + lacking
    return "\n".join(
        lettered(f"{people} for {findings.names.of(name)}", _width(findings)) + lacking
        for name, people, lacking in listed
    )


def _draw(tiers: list[list[str]], ax: "Axes") -> None:
    above, depth = list[Any](), 0.0
    for texts in tiers:
        height = _height(texts)
        y, places = -depth - height / 2, [0.5] if len(texts) == 1 else [0.25, 0.75]
        boxes = [_box(ax, x, y, text) for x, text in zip(places, texts, strict=True)]
        for box, source in zip(boxes, above * 2, strict=False):
            _arrow(ax, source, box)
        above, depth = boxes, depth + height + _ARROW
    _fit(ax, 6.5, depth - _ARROW)


def _draw_across(everyone: str, arms: list[list[str]], ax: "Axes") -> None:
    """An arm to a row, since up to eight would not fit side by side."""
    height = _height([text for texts in arms for text in texts]) + _PADDING
    first = _box(ax, 0.14, -height * len(arms) / 2, everyone, fontsize=9)
    for at, texts in enumerate(arms):
        source = first
        for x, text in zip((0.5, 0.85), texts, strict=False):
            box = _box(ax, x, -height * (at + 0.5), text, fontsize=9)
            _arrow(ax, source, box)
            source = box
    _fit(ax, 6.9, height * len(arms))


def _height(texts: list[str]) -> float:
    return _LINE * max(text.count("\n") + 1 for text in texts) + _PADDING


def _box(ax: "Axes", x: float, y: float, text: str, **style: Any) -> Any:
    frame = {"boxstyle": "square,pad=0.5", "facecolor": "white", "edgecolor": GREY}
    return ax.text(x, y, text, ha="center", va="center", bbox=frame, **style, **PLAIN_TEXT)


def _arrow(ax: "Axes", source: Any, box: Any) -> None:
    line = {"arrowstyle": "->", "color": GREY, "patchA": source, "patchB": box}
    line |= {"shrinkA": 7, "shrinkB": 7}
    ax.annotate("", box.get_position(), source.get_position(), arrowprops=line, zorder=1)


def _fit(ax: "Axes", width: float, depth: float) -> None:
    ax.set_ylim(-depth, 0)
    ax.set_axis_off()
    if figure := ax.get_figure(root=True):
        figure.set_size_inches(width, depth + 0.15)
