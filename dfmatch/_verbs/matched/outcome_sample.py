"""The matched rows of a whole table that have an outcome: their strata, sizes and sets."""

import numpy as np

from dfmatch._columns.field import Data
from dfmatch._columns.merging import Agreed
from dfmatch._columns.shards import Shards
from dfmatch._columns.strata import describe_strata
from dfmatch._statistics.groups import GroupSizes
from dfmatch._types import Ints, Mask, MissingOutcomes
from dfmatch._verbs.matched.outcome_rows import OutcomeRows
from dfmatch._verbs.matched.rows import MatchedFields
from dfmatch._verbs.matched.set_checks import SetChecks


class OutcomeSample:
    """Making it warns of broken sets."""

    def __init__(
        self, fields: MatchedFields, missing: MissingOutcomes, rows: Shards[OutcomeRows], keys: Data
    ) -> None:
        self._fields, self._keys = fields, keys
        (first_rows,), has_strata, self.sizes, self.people = rows.add_up(_sums)
        self.first_rows: Ints = np.where(has_strata, first_rows, -1)
        self.count = len(first_rows)
        self.whole_sets = SetChecks(fields, rows.map(lambda shard: shard.whole_sets))
        if missing == "skip_sets":
            self.whole_sets.warn_if_broken()
        else:
            SetChecks(fields, rows.map(lambda shard: shard.usable_sets)).warn_if_broken(
                "Pass missing='skip_sets' to drop or reweight their partners too."
            )

    def where(self, strata: Mask) -> str:
        return describe_strata(self._fields.keys, self._keys, self.first_rows, strata)


def _sums(rows: OutcomeRows) -> tuple[Agreed[Ints], Mask, GroupSizes, GroupSizes]:
    return Agreed(rows.first_rows), rows.has_strata(), rows.groups.sizes, rows.people.sizes
