"""The logistic model's figures for each row."""

import math

from dfmatch._kernels.compiler.costs import Cost
from dfmatch._kernels.compiler.decorators import kernel
from dfmatch._kernels.compiler.pacing import per_fitted_row
from dfmatch._kernels.regression.equations import Working
from dfmatch._types import Floats, Ints, Mask


@kernel(cost=per_fitted_row(4))
def logistic_working(
    linear: Floats,
    outcomes: Floats,
    weights: Floats,
    bounds: Ints,
    active: Mask,
    working: Working,
    loss: Floats,
) -> None:
    for s in range(len(bounds) - 1):
        summed, product = 0.0, 1.0
        for k in range(bounds[s], bounds[s + 1] if active[s] else 0):
            sign, weight = 2 * outcomes[k] - 1, weights[k]
            right = sign * linear[k]
            odds = math.exp(-abs(right))
            likelier = 1 / (1 + odds)
            working.weights[k] = weight * odds * likelier * likelier
            working.residuals[k] = weight * sign * likelier * (odds if right > 0 else 1.0)
            summed += weight * max(-right, 0.0)
            if weight == 1:  # One logarithm serves hundreds of rows.
                product *= 1 + odds
                if product > 1e300:
                    summed, product = summed + math.log(product), 1.0
            elif weight:
                summed += weight * math.log1p(odds)
        loss[s] += summed + math.log(product)


@kernel(cost=Cost(0.15), compile_seconds=0.1)
def find_probabilities(logits: Floats, probabilities: Floats) -> None:
    """1 / (1 + exp(-logit)). NumPy's exp may round equal rows apart, and SciPy is slow to load."""
    for k in range(len(logits)):
        probabilities[k] = 0.0 if logits[k] < -709.78 else 1 / (1 + math.exp(-logits[k]))
