"""The warning that classes are too wide for the size of the study."""

import math

import numpy as np

from dfmatch._errors import warn
from dfmatch._types import Floats, Indices, Numbers

_MOST_ERRORS = 3


def warn_of_score_left(
    scores: Floats, sides: Indices, weights: Floats, totals: Numbers, sizes: Floats | None
) -> None:
    """The gap in standard errors is the bias for an outcome that the score alone decides.

    `weights` and `totals` are by class and group, and each group's rows weigh 1 in all.
    """
    with np.errstate(all="ignore"):
        centred = scores - scores[0]
        spread = np.sqrt(centred @ centred / len(scores) - centred.mean() ** 2)
        sums = np.bincount(sides, centred if sizes is None else centred * sizes, weights.size)
        squares = totals if sizes is None else np.bincount(sides, sizes**2, weights.size)
        gap = abs((weights * [-1, 1]).ravel() @ sums) / spread
        errors = gap / np.sqrt(weights.ravel() ** 2 @ squares.ravel())
    if _MOST_ERRORS < errors < math.inf:
        warn(
            "wide classes",
            f"within the classes, the groups' scores still differ by {gap:.2g} standard "
            f"deviations, or {errors:.0f} standard errors, so an interval can miss the effect.",
            "Make classes= about the square root of the treated rows in a stratum.",
        )
