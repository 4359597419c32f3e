"""What a study's words call each column, level and group."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass

from dfmatch._analysis.comparison.covariate_balance import CovariateBalance
from dfmatch._analysis.comparison.description import Description
from dfmatch._analysis.comparison.group_names import group_names
from dfmatch._analysis.comparison.labels import LabelMap, given_labels


def in_words(names: Iterable[str], joint: str = "and") -> str:
    *first, last = names
    return f" {joint} ".join(filter(None, [", ".join(first), last]))


@dataclass(frozen=True)
class Names:
    given: Mapping[str, str]
    groups: list[str]  # The controls', and then the treated's.

    def of(self, name: Hashable) -> str:
        return self.given.get(str(name), str(name))

    def listed(self, names: Iterable[Hashable]) -> str:
        return in_words(map(self.of, names))

    def of_row(self, row: CovariateBalance) -> str:
        level = "" if row.level is None else f": {row.level}"
        return self.given.get(row.name, self.of(row.column) + level)


def name_things(
    description: Description, labels: LabelMap, others: Iterable[Hashable], treated: str = "Treated"
) -> Names:
    """`others` are the further names that `labels` may have."""
    groups = group_names(description.frame, treated)
    known = {name for row in description.covariates for name in (row.column, row.name)}
    known |= groups.keys | set(map(str, [description.frame.fields.treatment.name, *others]))
    given = given_labels(labels, known, "the covariates, the groups and the outcomes")
    return Names(given, groups.labelled(given))
