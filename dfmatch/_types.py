"""Type aliases."""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.int32]
Ints = NDArray[np.int64]
Numbers = NDArray[Any]  # Booleans, integers or floats, each of which float64 holds exactly.

Scale = Literal["score", "logit"]
Closed = Literal["right", "left", "both"]
Keep = Literal["matched", "all"]
Missing = Literal["raise", "skip"]
MissingCovariates = Literal["raise", "skip", "indicate"]
MissingOutcomes = Literal["raise", "skip", "skip_sets"]
MissingInEffect = Literal["raise", "skip", "skip_sets", "indicate"]
Order = Literal["largest", "smallest", "data", "random", "closest"]
Ties = Literal["first", "spread", "all"]
Estimand = Literal["ATT", "ATC", "ATE"]
WeightEstimand = Literal["ATT", "ATC", "ATE", "ATO"]
PairEstimand = Literal["ATT", "ATC"]
Errors = Literal["sandwich", "jackknife"]
Crossover = Literal["control", "set", "ignore"]
Drop = Literal["both", "treated", "control"]
Alternative = Literal["greater", "less"]

# Row numbers are 32-bit, which saves memory and time. Sort codes run up to twice the rows.
MAX_ROWS = 1_000_000_000
GROUP_NAMES = ("controls", "treated")  # As every array by group has them.
Arms = tuple[str | int | float, ...]  # The reference is first. Two groups have none.
