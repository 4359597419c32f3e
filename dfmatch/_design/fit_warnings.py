"""What the treatment's model and the outcome's both warn of."""

from collections.abc import Callable, Sequence

import numpy as np

from dfmatch._errors import Concern, warn
from dfmatch._statistics.regression.diagnosis import FAR, Diagnosis
from dfmatch._types import Mask

MOST_NAMED = 5


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - MOST_NAMED:,} more" if len(names) > MOST_NAMED else ""
    return ", ".join(names[:MOST_NAMED]) + more


def far_value(name: str, value: float, harm: str) -> Concern:
    return Concern(
        "far value",
        f"covariate {name!r} has the value {value:g}, over {FAR:,} times as far out as the rest, "
        f"so {harm}.",
        "If it is a code for 'unknown' or an error, make it a missing value. If it is real, use "
        "the column's logarithm or rank.",
        (name,),
    )


def warn_of_terms(
    model: str,
    diagnosis: Diagnosis,
    where: Callable[[Mask], str],
    people: int | None = None,
) -> None:
    """`people` are those whose predictions depend on a term that was left out."""
    outliers = dict(diagnosis.outliers)
    for name, value in outliers.items():
        warn(*far_value(name, value, f"that alone decides its slope in {model}"))
    lost = [names and [name for name in names if name not in outliers] for names in diagnosis.lost]
    if (has_lost := np.array(list(map(bool, lost)))).any():
        names = lost[has_lost.argmax()]
        warn(
            "collinear terms",
            f"{model}{where(has_lost)} leaves out {listed(list(map(repr, names)))}: the other "
            "terms explain all but a part that is too small to fit, though it is more than "
            "rounding.",
            "Subtract a typical value before taking powers, as in I((year - 2000)**3), or give "
            "near twins as a difference.",
            names,
            people,
        )
