"""A caliper, worked out for one sample in the form that kernels take."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta
from functools import partial

import numpy as np

from dfmatch._calipers import SD, Caliper, Column, Lipschitz, Piecewise, Smallest
from dfmatch._columns.times import plain_limit
from dfmatch._engine.functions.conditions import find_breach
from dfmatch._engine.functions.width_function import WidthFunction
from dfmatch._engine.least_width import least_width, pairs_for_share
from dfmatch._engine.sample import Sample
from dfmatch._engine.threads import Result, in_worker
from dfmatch._errors import MatchError, warn
from dfmatch._kernels.calipers.width import Width
from dfmatch._types import Floats, Indices, Ints, Mask

FAR_LOGIT = 10  # A probability within 0.00005 of 0 or 1.
LEAST_GAP = 2


@dataclass(frozen=True)
class Limit:
    caliper: Caliper
    width: float = math.inf
    widths: Floats | None = None  # One for each sorted treated row.
    function: WidthFunction | None = None
    breach: str | None = None  # How the function breaks its caliper's conditions, if it does.

    @property
    def addresses(self) -> Ints:
        return self.function.addresses if self.function else np.empty(0, np.int64)

    @property
    def is_unlimited(self) -> bool:
        return self.width == math.inf and self.widths is None and self.function is None

    def up_to(self, most: float = math.inf) -> Width:
        """The constant width and the function, for a kernel."""
        return Width(min(self.width, most), self.addresses)

    def require_conditions(self) -> None:
        if self.breach:
            raise MatchError(self.breach)

    def refused(self, sample: Sample, owner: Indices) -> Mask:
        """The controls whose pair a Lipschitz function refuses after a re-pairing.

        The theorems rule that out, but rounding can decide a pair where the slope is exactly 1.
        """
        refused = np.zeros(len(owner), bool)
        if self.function:
            used = owner >= 0
            x, y = sample.treated.values[owner[used]], sample.controls.values[used]
            widths = self.function(y, x) if sample.inputs.swapped else self.function(x, y)
            refused[used] = ~(np.abs(x - y) <= widths)
        return refused


def under_caliper(caliper: Caliper, sample: Sample, match: Callable[[Limit], Result]) -> Result:
    """Also raises any error that a width function met inside a kernel."""
    if isinstance(caliper, Lipschitz | Piecewise):
        return in_worker(partial(_under_function, caliper, sample, match))
    if isinstance(caliper, Column):
        return match(Limit(caliper, widths=_column_widths(sample)))
    return match(Limit(caliper, constant_width(caliper, sample)))


def _under_function(
    caliper: Lipschitz | Piecewise, sample: Sample, match: Callable[[Limit], Result]
) -> Result:
    swapped = sample.inputs.swapped
    scores = (sample.treated.values, sample.controls.values)[:: -1 if swapped else 1]
    with WidthFunction(caliper.fn, swapped).in_use() as function:
        function.compile_for(*scores)
        breach = find_breach(caliper, function, *scores)
        return match(Limit(caliper, function=function, breach=breach))


def constant_width(caliper: float | timedelta | SD | Smallest | None, sample: Sample) -> float:
    if isinstance(caliper, SD):
        return in_score_units(caliper, sample)
    if isinstance(caliper, Smallest):
        return least_width(sample, pairs_for_share(caliper.share, len(sample.treated.rows)), 1)
    return math.inf if caliper is None else plain_limit(caliper)


def in_score_units(deviations: SD, sample: Sample) -> float:
    if sample.inputs.scale == "logit" and sample.whole.deviation is None:
        _warn_if_separated(deviations.multiple, sample)
    return deviations.multiple * sample.standard_deviation


def _warn_if_separated(multiple: float, sample: Sample) -> None:
    """Separation sends some logits far off, to wherever the fit happened to stop."""
    if sample.largest_magnitude < FAR_LOGIT:
        return
    scores, edge = sample.scores, FAR_LOGIT - LEAST_GAP
    sizes = np.abs(scores[(scores > edge) | (scores < -edge)])
    is_far = sizes >= FAR_LOGIT
    if sizes[is_far].min() - sizes[~is_far].max(initial=0) < LEAST_GAP:  # Just a long tail.
        return
    rest = scores[np.abs(scores) < FAR_LOGIT]
    if len(rest) < 2:
        return
    inflated, usual = (
        multiple * deviation for deviation in (sample.standard_deviation, rest.std(ddof=1))
    )
    if inflated > 1.2 * usual:
        warn(
            "inflated SD",
            f"{np.count_nonzero(is_far)} scores lie far out at 0 or 1, as separation leaves them. "
            f"They inflate SD({multiple:g}) to {inflated:.2f} logits, from {usual:.2f} without "
            "them.",
            f"Filter out those rows and fit again, or pass the number {usual:.2g} instead of SD.",
        )


def _column_widths(sample: Sample) -> Floats:
    field = next(filter(None, [sample.inputs.widths]))
    widths = sample.numbers[field][sample.treated.rows]
    if (widths < 0).any():
        raise MatchError(
            f"{field} has a negative width for a {sample.nouns[0][:-1]}: {float(widths.min())!r}. "
            "Widths must be zero or more."
        )
    return widths
