"""A matched frame as one row for each pair."""

from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import polars as pl

from dfmatch._backends.base import Pairing
from dfmatch._columns.field import Data, check_distinct
from dfmatch._job import MATCH_COLUMNS
from dfmatch._reports.matched_rows import MatchedFields, MatchedRows, matched_fields
from dfmatch._scope import Scope


def pairs(scope: Scope, treatment: object, treated: object, prefix: str) -> Any:
    backend = scope.backend("pairs")
    fields = matched_fields(scope, treatment, treated, prefix, distances=True)
    own = {prefix + name: dtype for name, dtype in MATCH_COLUMNS.items() if name != "row"}
    sides = {
        position: (f"{name}_treated", f"{name}_control")
        for position, name in enumerate(backend.names)
        if name not in own
    }
    check_distinct(
        ["pair_id", *own, *chain.from_iterable(sides.values())],
        "would be duplicated in the table of pairs. Rename its source, or use another prefix=.",
    )
    schema = {"pair_id": pl.Int64(), **own}
    return backend.pairs(Pairing(fields.fields, partial(_find, fields, list(own)), schema, sides))


def _find(fields: MatchedFields, names: list[str], data: Data) -> pl.DataFrame:
    rows = MatchedRows(fields, data)
    leaves, centres = rows.leaves()
    ids = rows.ids.gather(leaves).to_numpy()
    order = np.lexsort((centres, ids))
    leaves, centres = leaves[order], centres[order]
    leaf_is_treated = rows.is_treated[leaves]
    values = (ids[order], rows.amounts("distance")[leaves], rows.weights[leaves])
    return pl.DataFrame(
        {
            "treated": np.where(leaf_is_treated, leaves, centres),
            "control": np.where(leaf_is_treated, centres, leaves),
            "pair_id": np.arange(len(leaves), dtype=np.int64),
            **dict(zip(names, values, strict=True)),
        }
    )
