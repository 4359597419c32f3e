"""The least constant caliper that yields a given number of pairs (paper, section 1.1)."""

import math
from fractions import Fraction

import numpy as np

from dfmatch._engine.sample import Sample
from dfmatch._errors import MatchError
from dfmatch._kernels.calipers.width import Width
from dfmatch._kernels.maximal.walk import walk
from dfmatch._types import MAX_ROWS


def pairs_for_share(share: float, total: int) -> int:
    pairs = math.ceil(Fraction(share) * total)
    # The float 0.07 is a hair above 7/100, and still means 7 of 100.
    return pairs - 1 if pairs and (pairs - 1) / total >= share else pairs


def least_width(sample: Sample, pairs: int, ratio: int) -> float:
    def count(bits: int) -> int:
        width = Width(float(np.int64(bits).view(np.float64)), np.empty(0, np.int64))
        return walk(
            sample.treated, sample.controls, width, min(ratio, MAX_ROWS), np.empty(0, np.int32)
        )

    # Floats from 0 to infinity sort as their bit patterns do, so bisecting those is exact.
    too_narrow, wide_enough = -1, int(np.float64(np.inf).view(np.int64))
    most = count(wide_enough)
    if most < pairs:
        raise MatchError(
            f"no caliper reaches {pairs} pairs: the most that can be reached is {most}, with "
            f"{len(sample.treated.rows)} {sample.nouns[0]} and {len(sample.controls.rows)} "
            f"{sample.nouns[1]}. Ask for a lower share or fewer pairs."
        )
    while wide_enough - too_narrow > 1:
        middle = (too_narrow + wide_enough) // 2
        if count(middle) >= pairs:
            wide_enough = middle
        else:
            too_narrow = middle
    return float(np.int64(wide_enough).view(np.float64))
