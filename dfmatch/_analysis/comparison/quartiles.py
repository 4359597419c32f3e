"""The argument `median`: each group's weighted quartiles of some covariates."""

from collections.abc import Hashable, Iterable
from itertools import pairwise

import numpy as np

from dfmatch._analysis.comparison.description import Description
from dfmatch._arguments import as_names
from dfmatch._columns.covariates import as_array
from dfmatch._engine.sorting import sort_rows
from dfmatch._errors import MatchError
from dfmatch._statistics.balance import quartiles
from dfmatch._statistics.groups import WeightedGroups
from dfmatch._types import Floats, Numbers

Medians = Hashable | Iterable[Hashable] | None


def median_names(median: Medians) -> list[str]:
    return [] if median is None else list(map(str, as_names(median)))


def find_quartiles(description: Description, names: list[str]) -> dict[str, Floats]:
    """Each is by phase, stratum, group and quartile."""
    if not names:
        return {}
    stacked = {
        str(field.name): values for field, values in description.rows.whole.stacked().items()
    }
    amounts = {row.column for row in description.covariates if row.variances is not None}
    for name in names:
        if name not in amounts & stacked.keys():
            raise MatchError(
                f"median names {name!r}, which is not a covariate of numbers with more values than "
                "0 and 1. Mend its spelling, or leave it out."
            )
    phases, copies = description.phases[:2], description.copies
    found = (np.array([_of_groups(own, as_array(stacked[n])) for own in phases]) for n in names)
    return dict(zip(names, (copies.mean(q, 1) if copies else q for q in found), strict=True))


def _of_groups(groups: WeightedGroups, column: Numbers) -> Floats:
    values = column[groups.rows].astype(np.float64)
    used = np.flatnonzero(np.isfinite(values) & (groups.weights > 0))
    values, order, starts = sort_rows(values[used], groups.codes[used], groups.width * groups.count)
    weights = groups.weights[used][order]
    figures = [quartiles(values[low:high], weights[low:high]) for low, high in pairwise(starts)]
    return np.reshape(figures, (-1, groups.width, 3))
