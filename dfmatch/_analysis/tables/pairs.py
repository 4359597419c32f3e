"""A matched frame as one row for each pair."""

from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import polars as pl

from dfmatch._analysis.matched.rows import MatchedFields, MatchedFrame, MatchedRows
from dfmatch._analysis.matched.set_checks import set_checks
from dfmatch._backends.scope import Scope
from dfmatch._backends.shapes import Pairing
from dfmatch._columns.field import Data, check_distinct
from dfmatch._columns.frame_kind import require_sets
from dfmatch._columns.match_columns import MATCH_COLUMNS


@dataclass(kw_only=True)
class PairTable:
    matched: MatchedFrame

    def run(self, scope: Scope) -> Any:
        backend = scope.local("pairs")
        require_sets(scope.backend.names, self.matched.prefix, "pairs")
        fields = self.matched.fields(scope, distances=True)
        match_columns = {
            self.matched.prefix + name: dtype
            for name, dtype in MATCH_COLUMNS.items()
            if name != "row"
        }
        sides = {
            position: (f"{name}_treated", f"{name}_control")
            for position, name in enumerate(backend.names)
            if name not in match_columns
        }
        check_distinct(
            ["pair_id", *match_columns, *chain.from_iterable(sides.values())],
            "would be duplicated in the table of pairs. Rename its source, or use another prefix=.",
        )
        schema = {"pair_id": pl.Int64(), **match_columns}
        return backend.pairs(
            Pairing(fields.fields, partial(_find, fields, list(match_columns)), schema, sides)
        )


def _find(fields: MatchedFields, names: list[str], data: Data) -> pl.DataFrame:
    rows = MatchedRows(fields, data)
    leaves, centres = rows.leaves()
    set_checks(rows).warn_if_broken()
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
