"""The calipers that users pass."""

import inspect
import math
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from dfmatch._arguments import as_amount, as_limit, as_share, is_number
from dfmatch._errors import MatchError


@dataclass(frozen=True)
class SD:
    """A caliper or penalty in standard deviations of the score.

    The standard deviation (n - 1) is taken over both groups and all strata, on the call's `scale`.

    Attributes:
        multiple: How many standard deviations. `SD(0.2)` with `scale="logit"` is the usual choice.
    """

    multiple: float

    def __post_init__(self) -> None:
        multiple = as_amount("an SD caliper", self.multiple, finite=True)
        object.__setattr__(self, "multiple", multiple)


@dataclass(frozen=True)
class Smallest:
    """The least constant caliper at which a maximal 1-to-1 matching covers enough treated rows.

    Attributes:
        share: The share of treated rows to cover, above 0 and at most 1.
    """

    share: float = 0.75

    def __post_init__(self) -> None:
        object.__setattr__(self, "share", as_share("share", self.share))


@dataclass(frozen=True)
class Lipschitz:
    """A caliper whose width changes with the scores, but never faster than they do.

    Attributes:
        fn: `fn(treated_score, control_score)` gives the width. Its slope in each argument must
            lie between -1 and 1.
    """

    fn: Callable[[float, float], float]

    def __post_init__(self) -> None:
        _check_function(self.fn)


@dataclass(frozen=True)
class Piecewise:
    """A caliper that is Lipschitz between breaks, and may jump up at them.

    Attributes:
        fn: `fn(treated_score, control_score)` gives the width.
        treated_breaks: The treated scores at which it may jump. A break starts its piece.
        control_breaks: The same for control scores.
    """

    fn: Callable[[float, float], float]
    treated_breaks: Iterable[float] = ()
    control_breaks: Iterable[float] = ()

    def __post_init__(self) -> None:
        _check_function(self.fn)
        for name in ("treated_breaks", "control_breaks"):
            object.__setattr__(self, name, _as_breaks(name, getattr(self, name)))


@dataclass(frozen=True)
class Column:
    """A caliper that gives each treated row its own width.

    Attributes:
        name: The column of widths. Its values in control rows are not used. With
            `estimand="ATC"`, it is the controls that have the widths.
    """

    name: Hashable


Caliper = float | timedelta | SD | Smallest | Lipschitz | Piecewise | Column | None


def as_caliper(caliper: object) -> Caliper:
    if caliper is None or isinstance(caliper, SD | Smallest | Lipschitz | Piecewise | Column):
        return caliper
    if is_number(caliper) or isinstance(caliper, timedelta | np.timedelta64):
        return as_limit("caliper", caliper)
    raise MatchError(
        f"caliper={caliper!r} is not a caliper. Use a number, None, dfmatch.SD(...) or "
        "dfmatch.Smallest(...). Wrap a function in dfmatch.Lipschitz or dfmatch.Piecewise, "
        "and a column name in dfmatch.Column."
    )


def _check_function(fn: Callable[[float, float], float]) -> None:
    try:
        inspect.signature(fn).bind(0.0, 0.0)
    except ValueError:
        pass  # Some builtins have no signature to check.
    except TypeError:
        raise MatchError(
            f"fn must be a function of (treated_score, control_score), not {fn!r}."
        ) from None


def _as_breaks(name: str, breaks: Iterable[float]) -> tuple[float, ...]:
    values = list(breaks) if isinstance(breaks, Iterable) else None
    if values is None or not all(is_number(value) and not math.isnan(value) for value in values):
        raise MatchError(f"{name} must be a list of numbers, not {breaks!r}.")
    return tuple(sorted({float(value) for value in values}))
