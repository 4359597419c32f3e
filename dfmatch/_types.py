"""Type aliases."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.int32]
Ints = NDArray[np.int64]

Scale = Literal["score", "logit"]
Keep = Literal["matched", "all"]
Missing = Literal["raise", "skip"]
Order = Literal["largest", "smallest", "data", "random", "closest"]
Estimand = Literal["ATT", "ATC", "ATE"]

# Row numbers are 32-bit, which saves memory and time. Sort codes run up to twice the rows.
MAX_ROWS = 1_000_000_000
