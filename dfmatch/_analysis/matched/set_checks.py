"""Whether the sets that a report sees are whole, and whom their weights stand for."""

from functools import cached_property
from typing import cast

from dfmatch._analysis.matched.rows import MatchedFields, MatchedRows
from dfmatch._analysis.matched.set_sizes import SetSizes
from dfmatch._analysis.matched.slips import warn_of_forgotten_sampling
from dfmatch._columns.shards import Held, Shards
from dfmatch._errors import warn
from dfmatch._types import Mask, WeightEstimand


class _Default(str):
    """Equal to its text, and yet known not to have been passed."""


USUAL_ESTIMAND = cast(WeightEstimand, _Default("ATT"))


class SetChecks:
    def __init__(self, fields: MatchedFields, sizes: Shards[SetSizes]) -> None:
        self._fields, self._sizes, self._id = fields, sizes, fields.match.get("id")

    @cached_property
    def _has_matching_weights(self) -> bool:
        return not self._sizes.add_up(
            lambda sizes: not sizes.has_matching_weights, together=self._id
        )

    def warn_if_broken(self, skip_remedy: str = "", *, knows_sampling: bool = True) -> None:
        tally = self._sizes.add_up(SetSizes.tally, together=self._id)
        if self._fields.kind.is_weighted:
            if self._fields.bystanders and knows_sampling:
                warn_of_forgotten_sampling(self._sizes.whole.frame)
            if tally.skipped_rows:
                warn(
                    "broken sets",
                    f"missing='skip' left out {tally.skipped_rows:,} weighted rows, so the groups "
                    "are no longer those weighted.",
                    skip_remedy,
                )
            return
        has_classes, broken = not self._fields.kind.has_sets, tally.one_sided
        if tally.uneven and (knows_sampling or not has_classes) and self._has_matching_weights:
            broken += tally.uneven
        of_all = f"of {tally.sets:,} {'classes' if has_classes else 'sets'}"
        if tally.skipped_rows:
            warn(
                "broken sets",
                f"missing='skip' left out {tally.skipped_rows:,} matched rows, and {broken:,} "
                f"{of_all} that remain have lost members. The groups are no longer those matched.",
                skip_remedy,
            )
        elif broken:
            cause = "group_by has split them, or " if self._fields.keys else ""
            warn(
                "broken sets",
                f"{broken:,} {of_all} lack some of their rows, so the groups are no longer those "
                f"matched: {cause}a filter has dropped rows.",
                "Filter whole sets only. For a subgroup, match within it, with the same group_by "
                "as the report."
                + (
                    " If the classes had sampling_weights=, pass those here too."
                    if has_classes and knows_sampling
                    else ""
                ),
            )
        elif tally.many_to_many and not has_classes:
            warn(
                "broken sets",
                f"{tally.many_to_many:,} {of_all} have several rows of both groups, which no verb "
                "gives.",
                "If ids restart in each group, as an expression's do, use the same group_by here.",
            )

    @cached_property
    def _targets(self) -> Mask:
        return self._sizes.add_up(SetSizes.targets)

    @property
    def stands_for_other_arms(self) -> bool:
        """As the rows do that were weighted with `arms=` for the ATE."""
        return self._fields.kind.is_weighted and bool(self._targets[3])

    @cached_property
    def estimands(self) -> list[WeightEstimand]:
        """Those that the weights allow, most likely first. Plain pairs allow all three."""
        if self._fields.kind.is_weighted:
            controls, treated, is_partial, _ = self._targets
            if self.stands_for_other_arms:
                return ["ATE"]
            both: WeightEstimand = "ATE" if treated else "ATC"
            return ["ATO" if is_partial else both if controls else "ATT"]
        people = self._fields.match.get("row", self._id)  # Naming it spares a pass over before=.
        controls, treated = self._sizes.add_up(SetSizes.sides_weighted, together=people)
        sides: dict[WeightEstimand, bool] = {"ATT": treated, "ATC": controls}
        even = [name for name, is_weighted in sides.items() if not is_weighted]
        return even if len(even) == 1 else [*even, "ATE"]

    def read_estimand(self) -> WeightEstimand:
        estimand = self.estimands[0]
        if estimand == "ATE" and not self._has_matching_weights:
            warn(
                "estimand",
                f"{self._fields.match['weight']} is not as a match gives it, so it does not show "
                "the estimand, and the ATE is taken.",
                "Pass estimand=.",
            )
        return estimand

    def warn_if_contradicted(self, estimand: WeightEstimand) -> None:
        allowed = self.estimands
        if estimand not in allowed and self._has_matching_weights:
            again = "weight" if self._fields.kind.is_weighted else "match"
            warn(
                "estimand",
                f"estimand={estimand!r} contradicts the weights, which are for the {allowed[0]}."
                + (
                    " That is the default of balance alone, so table1 shows other SMDs."
                    if estimand is USUAL_ESTIMAND
                    else ""
                ),
                f"Pass estimand={allowed[0]!r}, or {again} again for the {estimand}.",
            )


def set_checks(rows: MatchedRows) -> SetChecks:
    """Of a whole frame."""
    return SetChecks(rows.fields, Held(SetSizes(rows, rows.is_matched)))
