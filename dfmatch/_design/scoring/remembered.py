"""Makes work give the same result each time that a lazy query runs it."""

from collections.abc import Callable
from hashlib import sha256

import polars as pl

from dfmatch._columns.field import Data
from dfmatch._columns.strata import number_strata


class Remembered:
    """No seed reaches a model that draws from a global generator, or sums across threads."""

    def __init__(self, compute: Callable[[Data], list[pl.Series]]) -> None:
        self._compute = compute
        self._results: dict[bytes, list[pl.Series]] = {}

    def __call__(self, data: Data) -> list[pl.Series]:
        digest = sha256()
        for values in data.values():
            if values.dtype == pl.Object or values.dtype.is_nested():  # Keys, with no sure hash.
                values = pl.Series(number_strata([values], len(values))[0])
            plain = values.cast(pl.String) if values.dtype == pl.Categorical else values
            digest.update(plain.hash().to_numpy().tobytes())
        key = digest.digest()
        if key not in self._results:
            # If threads race here, all of them get the winner's.
            self._results.setdefault(key, self._compute(data))
        return self._results[key]
