"""The standard normal distribution. SciPy's would take longer to load than a small study does."""

import math
from statistics import NormalDist

import numpy as np

from dfmatch._types import Floats


def normal_cdf(z: Floats) -> Floats:
    """erfc(-z / sqrt(2)) / 2, which keeps its digits far into the lower tail."""
    tails = [math.erfc(-value / math.sqrt(2)) / 2 for value in np.ravel(z).tolist()]
    return np.reshape(tails, np.shape(z))


def critical_z(level: float) -> float:
    """The z for which this share lies between -z and z."""
    return -NormalDist().inv_cdf((1 - level) / 2)


def chi_squared_tail(statistic: Floats | float, freedom: Floats | float) -> Floats:
    from scipy.special import chdtrc

    return np.asarray(chdtrc(freedom, statistic))
