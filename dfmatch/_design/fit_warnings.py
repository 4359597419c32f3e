"""What the treatment's model and the outcome's both warn of."""

from collections.abc import Callable, Sequence

import numpy as np

from dfmatch._errors import warn
from dfmatch._statistics.regression.diagnosis import FAR, Diagnosis
from dfmatch._types import Mask

MOST_NAMED = 5


def listed(names: Sequence[str]) -> str:
    more = (f" and {len(names) - MOST_NAMED:,} more") if (len(names) > MOST_NAMED) else ""
    return ", ".join(names[:MOST_NAMED]) + more


def far_value(name: str, value: float, harm: str) -> str:
    return (
        f"covariate {name!r} has the value {value:g}, over {FAR:,} times as far out as the rest, "
        f"so {harm}. If it is a code for 'unknown' or an error, make it a missing value. If it "
        "is real, use the column's logarithm or rank."
    )


def warn_of_terms(model: str, found: Diagnosis, where: Callable[[Mask], str]) -> None:
    outliers = dict(found.outliers)
    lost = [
        [name for name in names if name not in outliers] if names else names for names in found.lost
    ]
    for name, value in outliers.items():
        warn(far_value(name, value, f"that alone decides its slope in {model}"))
    if (has_lost := np.array([bool(names) for names in lost])).any():
        names = listed([repr(name) for name in lost[has_lost.argmax()]])
        warn(
            f"{model}{where(has_lost)} leaves out {names}: the other terms explain all but a part "
            "that is too small to fit, though it is more than rounding. Subtract a typical value "
            "before taking powers, as in I((year - 2000)**3), or give near twins as a difference."
        )
