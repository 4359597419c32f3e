"""Looks for a breach of the conditions that the paper puts on a width function.

All K x L pairs of scores would take quadratic time. So this tries a grid of the data's scores
(all of them, in a small sample), each step between neighbouring scores beside the nearest score
of the other group, and both sides of each break.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dfmatch._calipers import Lipschitz, Piecewise
from dfmatch._engine.functions.width_function import WidthFunction
from dfmatch._errors import MatchError
from dfmatch._types import Floats

GRID_SCORES = 512
_NOISE = 16 * np.finfo(float).eps


class _Steps(NamedTuple):
    """One group's score moves from `low` to `high` while the other's stays. These broadcast."""

    low: Floats
    high: Floats
    other: Floats
    low_width: Floats
    high_width: Floats
    may_rise: bool = False


def find_breach(
    caliper: Lipschitz | Piecewise, function: WidthFunction, treated: Floats, controls: Floats
) -> str | None:
    """Describes the first breach found. A negative or NaN width raises."""
    x, y = np.unique(treated), np.unique(controls)
    if not (len(x) and len(y)):
        return None
    grid = function(_thin(x)[:, None], _thin(y))
    for group, scores, other, widths in (("treated", x, y, grid), ("control", y, x, grid.T)):
        breaks = np.array(getattr(caliper, f"{group}_breaks", ()), float)
        for steps in _steps(function, group, scores, other, widths, breaks):
            if breach := _describe_breach(steps, group, breaks):
                return breach
    return None


def _thin(scores: Floats) -> Floats:
    picked = np.linspace(0, len(scores) - 1, min(len(scores), GRID_SCORES)).round()
    return scores.take(picked.astype(np.int64))


def _steps(
    function: WidthFunction, group: str, scores: Floats, other: Floats, grid: Floats, breaks: Floats
) -> Iterator[_Steps]:
    def between(low: Floats, high: Floats, fixed: Floats) -> _Steps:
        if group == "treated":
            return _Steps(low, high, fixed, function(low, fixed), function(high, fixed))
        return _Steps(low, high, fixed, function(fixed, low), function(fixed, high))

    for at in breaks[np.isfinite(breaks)]:
        around = np.array([[np.nextafter(at, -np.inf)], [at], [np.nextafter(at, np.inf)]])
        try:
            yield between(around[:-1], around[1:], _thin(other))._replace(may_rise=True)
        except MatchError:
            if scores[0] < at < scores[-1]:  # Beyond the data, a function need not be defined.
                raise
    thinned = _thin(scores)[:, None]
    yield _Steps(thinned[:-1], thinned[1:], _thin(other), grid[:-1], grid[1:])
    if grid.size < len(scores) * len(other):
        beside = other.take(np.searchsorted(other, scores[:-1]), mode="clip")
        yield between(scores[:-1], scores[1:], beside)


def _describe_breach(steps: _Steps, group: str, breaks: Floats) -> str | None:
    size = np.ones(1)
    for term in steps[:5]:
        size = np.maximum(size, np.where(np.isfinite(term), np.abs(term), 0))
    allowed = steps.high - steps.low + _NOISE * size
    with np.errstate(invalid="ignore"):  # Two infinite widths do not differ.
        change = steps.high_width - steps.low_width
    one_piece = np.searchsorted(breaks, steps.low, "right") == np.searchsorted(
        breaks, steps.high, "right"
    )
    breached = (change < -allowed) | ((change > allowed) & one_piece & (not steps.may_rise))
    if not breached.any():
        return None
    first = int(breached.argmax())
    low, high, other, before, after = (
        float(np.broadcast_to(term, breached.shape).flat[first]) for term in steps[:5]
    )
    if after < before:
        fault, remedy = "jumps down or falls too steeply", "Make it fall more gently"
    else:
        fault = "jumps up or rises too steeply"
        remedy = f"List each jump in Piecewise's {group}_breaks (a break starts its piece)"
    return (
        f"the caliper {fault}: its width goes from {before!r} to {after!r} as the {group} score "
        f"goes from {low!r} to {high!r}, with the other score at {other!r}. This match is exact "
        f"only for a Lipschitz width, with slope between -1 and 1. {remedy}, or use "
        "dfmatch.Column or plain nearest(), which take any widths."
    )
