"""The warning that classes are too wide for the size of the study."""

import math

import numpy as np

from dfmatch._errors import warn
from dfmatch._types import Floats
from dfmatch._verbs.classes.rows import UsableRows

_MOST_ERRORS = 3


def warn_of_score_left(rows: UsableRows, weights: Floats) -> None:
    """The gap in standard errors is the bias for an outcome that the score alone decides."""
    treated = weights * rows.is_treated
    with np.errstate(all="ignore"):
        contrast = (2 * treated - weights) / treated.sum()  # Both groups weigh the same.
        centred = rows.scores - rows.scores[0]
        gap = abs(contrast @ centred) / centred.std()
        errors = gap / math.sqrt(contrast @ contrast)
    if _MOST_ERRORS < errors < math.inf:
        warn(
            f"within the classes, the groups' scores still differ by {gap:.2g} standard "
            f"deviations, or {errors:.0f} standard errors, so an interval can miss the effect. "
            "Make classes= about the square root of the treated rows in a stratum."
        )
