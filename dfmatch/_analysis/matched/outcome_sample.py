"""The matched rows of a whole table that have an outcome: their strata, sizes and sets."""

import numpy as np

from dfmatch._analysis.matched.outcome_rows import OutcomeRows
from dfmatch._analysis.matched.rows import MatchedFields
from dfmatch._analysis.matched.set_checks import SetChecks
from dfmatch._analysis.matched.slips import warn_of_unpooled_copies
from dfmatch._columns.field import Data
from dfmatch._columns.merging import Agreed
from dfmatch._columns.shards import Shards
from dfmatch._columns.strata import describe_strata
from dfmatch._errors import warn
from dfmatch._statistics.groups import GroupSizes
from dfmatch._types import Ints, Mask, MissingInEffect

MOST_LOST_SETS = 0.1


class OutcomeSample:
    """Making it warns of broken sets."""

    def __init__(
        self,
        fields: MatchedFields,
        missing: MissingInEffect,
        rows: Shards[OutcomeRows],
        keys: Data,
        *,
        can_pool: bool = True,
    ) -> None:
        self._fields, self.keys = fields, keys
        (first_rows,), has_strata, self.sizes, self.people = rows.add_up(_sums)
        self.first_rows: Ints = np.where(has_strata, first_rows, -1)
        self.count = len(first_rows)
        if fields.bystanders:
            warn_of_unpooled_copies(rows.whole.frame, can_pool=can_pool)
        self.whole_sets = SetChecks(fields, rows.map(lambda shard: shard.whole_sets))
        if missing in ("skip_sets", "indicate"):
            self.whole_sets.warn_if_broken()
            lost = rows.add_up(OutcomeRows.lost_sets, together=fields.match.get("id"))
            _warn_of_lost_sets(*lost, "rows" if fields.kind.is_weighted else "sets")
        else:
            SetChecks(fields, rows.map(lambda shard: shard.usable_sets)).warn_if_broken(
                "Leave them out before weighting."
                if fields.kind.is_weighted
                else "Pass missing='skip_sets' to drop or reweight their partners too."
            )

    def where(self, strata: Mask) -> str:
        return describe_strata(self._fields.estimate_keys, self.keys, self.first_rows, strata)


def _warn_of_lost_sets(lost: int, sets: int, gaps: dict[str, int], noun: str) -> None:
    if lost > MOST_LOST_SETS * sets:
        worst = max(gaps, key=gaps.__getitem__)
        remedy = (
            "Pass missing='indicate', which keeps the rows that lack a covariate."
            if worst.startswith("covariate")
            else "For an outcome without a time, pass its predictors to effect as dropout=, which "
            "keeps them. Otherwise leave out the rows that lack it first, and say so."
        )
        warn(
            "lost sets",
            f"gaps drop {lost:,} of the {sets:,} {noun}, so the estimate is about the other "
            f"{sets - lost:,}. Most are in {worst}, which lacks {gaps[worst]:,} values.",
            remedy,
        )


def _sums(rows: OutcomeRows) -> tuple[Agreed[Ints], Mask, GroupSizes, GroupSizes]:
    return Agreed(rows.first_rows), rows.has_strata(), rows.groups.sizes, rows.people.sizes
