"""Which strata are imputed copies of each other."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from dfmatch._columns.field import Data, Field
from dfmatch._columns.strata import strata_of_rows
from dfmatch._errors import MatchError
from dfmatch._statistics.pooling import Copies
from dfmatch._types import Ints

# As mice, Stata, SAS and SPSS call that column, and as people do. A bare "mi" is an infarction.
_NUMBER = "[._ ]?(id|no|nr|num|number|index|idx|set|m)"
_USUAL_NAMES = re.compile(
    f"[._]?(imp|imputation|copy)({_NUMBER})?_?|[._]?(mi|imputed)[._ ](m|set|num|number)|_mj",
    re.IGNORECASE,
)


def may_number_copies(name: object) -> bool:
    return bool(_USUAL_NAMES.fullmatch(str(name)))


def count_copies(column: Field | None, data: Data) -> int:
    """1 if the frame is no stack."""
    if column is None:
        return 1
    labels = data[column]
    first_rows = strata_of_rows([labels], np.arange(len(labels), dtype=np.int64))[1]
    return int(find_copies(column, [], first_rows)[0].counts[0])


def find_copies(column: Field, keys: Sequence[pl.Series], first_rows: Ints) -> tuple[Copies, Ints]:
    """Also a row of each stratum that they stand for. `keys` are all but `column`."""
    parents, rows = strata_of_rows(keys, first_rows)
    counts = np.bincount(parents, minlength=len(rows)).astype(float)
    if len(counts) and counts.max() < 2:
        raise MatchError(
            f"{column} has one copy only, so there is nothing to pool. Stack several imputed "
            "copies, or drop imputations=."
        )
    if counts.min(initial=np.inf) < counts.max(initial=0):
        raise MatchError(
            f"a stratum or subgroup is in only {counts.min():.0f} of the {counts.max():.0f} copies "
            f"of {column}, so it cannot be pooled. Merge it with another, or filter it out."
        )
    return Copies(parents, counts), rows
