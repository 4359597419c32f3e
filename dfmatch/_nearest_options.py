"""Checks the arguments of `nearest`, some of which rule each other out."""

from dfmatch._arguments import as_count, check_choice, check_flag
from dfmatch._calipers import Caliper, Column, Piecewise
from dfmatch._errors import MatchError
from dfmatch._types import Order


def nearest_options(
    caliper: Caliper,
    ratio: int,
    order: Order,
    replace: bool,
    rematch: bool,
    within: object,
    min_ratio: int,
    seed: int | None,
) -> dict[str, object]:
    ratio, min_ratio = as_count("ratio", ratio), as_count("min_ratio", min_ratio)
    check_choice("order", order, Order)
    check_flag("replace", replace)
    check_flag("rematch", rematch)
    if min_ratio > ratio:
        raise MatchError(f"min_ratio={min_ratio} would drop every set. Raise ratio={ratio} to it.")
    if order == "random" and seed is None:
        raise MatchError("order='random' needs a seed=, so that the match can be repeated.")
    conflicts = {
        "replace=True: it could put one control twice in a set": replace,
        "within: it could break those limits": bool(within),
        f"a {type(caliper).__name__} caliper: it keeps only a constant or Lipschitz one": (
            isinstance(caliper, Piecewise | Column)
        ),
    }
    for conflict, applies in conflicts.items():
        if rematch and applies:
            raise MatchError(f"rematch=True cannot go with {conflict}. Drop one of the two.")
    return {
        "ratio": ratio,
        "order": order,
        "replace": bool(replace),
        "rematch": bool(rematch),
        "min_ratio": min_ratio,
    }
