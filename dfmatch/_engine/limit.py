"""A caliper, worked out for one sample in the form that kernels take."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from dfmatch._calipers import SD, Caliper, Column, Lipschitz, Piecewise, Smallest
from dfmatch._engine.conditions import find_breach
from dfmatch._engine.least_width import least_width, pairs_for_share
from dfmatch._engine.sample import Sample
from dfmatch._engine.width_function import WidthFunction
from dfmatch._errors import MatchError
from dfmatch._kernels.calipers.width import Width
from dfmatch._types import Floats, Indices, Mask


@dataclass(frozen=True)
class Limit:
    caliper: Caliper
    width: float = math.inf
    widths: Floats | None = None  # One for each sorted treated row.
    function: WidthFunction | None = None
    breach: str | None = None  # How the function breaks its caliper's conditions, if it does.

    @property
    def address(self) -> int:
        return self.function.address if self.function else 0

    def up_to(self, most: float = math.inf) -> Width:
        """The constant width and the function, for a kernel."""
        return Width(min(self.width, most), self.address)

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
            refused[used] = ~(np.abs(x - y) <= self.function(x, y))
        return refused


@contextmanager
def resolve_caliper(caliper: Caliper, sample: Sample) -> Iterator[Limit]:
    """On leaving, raises any error that a width function met inside a kernel."""
    if isinstance(caliper, Lipschitz | Piecewise):
        function = WidthFunction(caliper.fn, sample.height)
        breach = find_breach(caliper, function, sample)
        yield Limit(caliper, function=function, breach=breach)
        function.raise_any_fault()
    elif isinstance(caliper, Column):
        yield Limit(caliper, widths=_own_widths(sample))
    else:
        yield Limit(caliper, constant_width(caliper, sample))


def constant_width(caliper: float | SD | Smallest | None, sample: Sample) -> float:
    if isinstance(caliper, SD):
        return caliper.multiple * sample.standard_deviation
    if isinstance(caliper, Smallest):
        return least_width(sample, pairs_for_share(caliper.share, len(sample.treated.rows)), 1)
    return math.inf if caliper is None else caliper


def _own_widths(sample: Sample) -> Floats:
    field = next(filter(None, [sample.inputs.widths]))
    widths = sample.numbers[field][sample.treated.rows]
    if (widths < 0).any():
        raise MatchError(
            f"{field} has a negative width for a treated row: {float(widths.min())!r}. "
            "Widths must be zero or more."
        )
    return widths
