"""What a study's words call each column, level and group."""

import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass

from dfmatch._analysis.comparison.covariate_balance import CovariateBalance
from dfmatch._analysis.comparison.description import Description
from dfmatch._analysis.comparison.group_names import group_names
from dfmatch._analysis.comparison.labels import LabelMap, given_labels

MOST_LISTED_LETTERS = 250  # A longer list is left to a table.


def in_words(names: Iterable[str], joint: str = "and") -> str:
    """Semicolons part the names if any has a comma of its own."""
    *first, last = listed = list(names)
    if any(re.search(r"(?<!\d),|,(?!\d{3})", name) for name in listed) and first:
        return f"{'; '.join(first)}; {joint} {last}"
    return f" {joint} ".join(filter(None, [", ".join(first), last]))


@dataclass(frozen=True)
class Names:
    given: Mapping[str, str]
    groups: list[str]  # The controls', and then the treated's, or each arm's.
    are_arms: bool = False

    def of_pair(self, at: int) -> "Names":
        return Names(self.given, [self.groups[0], self.groups[at]], True)

    @property
    def comparison(self) -> str:
        """Which of several it is, after a comma."""
        return f", {self.groups[1]} against {self.groups[0]}" * self.are_arms

    def noun(self, group: int, treated: str = "treated") -> str:
        return f"people in {self.groups[group]}" if self.are_arms else ("controls", treated)[group]

    def of(self, name: Hashable) -> str:
        return self.given.get(str(name), str(name))

    def listed(self, names: Iterable[Hashable]) -> str:
        """Of columns, or of terms made from them."""
        return in_words(self.given.get(str(name)) or self.of_term(str(name)) for name in names)

    def of_stratum(self, stratum: str) -> str:
        return self.of_term(stratum, "{}")

    def of_term(self, term: str, form: str = "[{}]") -> str:
        """Each label in it is in brackets, since it may have signs of its own."""
        keys = [key for key in self.given if not re.fullmatch(r"[\d.]*", key)]
        if not keys:
            return term
        known = "|".join(map(re.escape, sorted(keys, key=len, reverse=True)))
        return re.sub(
            rf"(?<![\w.=])(?:{known})(?![\w(.])", lambda key: form.format(self.given[key[0]]), term
        )

    def of_level(self, column: Hashable, level: str) -> str:
        return self.given.get(f"{column}={level}", level)

    def of_row(self, row: CovariateBalance) -> str:
        level = "" if row.level is None else f": {row.level}"
        return self.given.get(row.name, self.listed([row.column]) + level)


def name_things(
    description: Description, labels: LabelMap, others: Iterable[Hashable], treated: str = "Treated"
) -> Names:
    """`others` are the further names that `labels` may have."""
    groups = group_names(description.frame, treated)
    known = {name for row in description.covariates for name in (row.column, row.name)}
    known |= groups.keys | set(map(str, [description.frame.fields.treatment.name, *others]))
    given = given_labels(labels, known, "the covariates, the groups and the outcomes")
    return Names(given, groups.labelled(given), bool(description.frame.fields.arms))
