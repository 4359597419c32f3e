"""Whether enough of each column is known to fill the rest."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dfmatch._columns.field import Data, Field
from dfmatch._columns.treatment import MOST_ARMS
from dfmatch._design.imputing.limits import check_model
from dfmatch._errors import MatchError, warn
from dfmatch._statistics.imputation.chain import Variable
from dfmatch._statistics.imputation.donors import DONORS, ROWS_FOR_A_TERM
from dfmatch._types import Indices

FEWEST_KNOWN = 2 * DONORS
_GAPS_FOR_A_KNOWN, _BY_CHANCE = 9, 0.01


class Named(NamedTuple):
    field: Field
    variable: Variable


def check_known_values(
    filled: Sequence[Named],
    using: Sequence[Named],
    parts: list[Indices],
    data: Data,
    where: Callable[[int], str],
) -> None:
    """`parts` have the rows of each stratum, and `where` names the stratum of a row."""
    too_few, one_sided = list[str](), list[str]()
    for rows in parts:
        place = where(int(rows[0]))
        columns = [Named(field, variable.of(rows)) for field, variable in (*filled, *using)]
        too_few += _too_few_for_the_model(columns, place)
        for grouping in columns[len(filled) :]:
            one_sided += _unknown_in_a_group(columns[: len(filled)], grouping, rows, data, place)
    if too_few:
        warn("few donors", too_few[0], "Name fewer columns, merge rare levels, or pool the strata.")
    if one_sided:
        warn("few donors", one_sided[0], "Leave that column out, and say that it could confound.")


def _too_few_for_the_model(columns: list[Named], place: str) -> Iterator[str]:
    widths, known = dict[str, int](), dict[Field, int]()
    for field, variable in columns:
        if variable.is_gap.all():
            raise MatchError(
                f"column {field.name!r} has no value at all{place}, so nothing can fill it. Leave "
                "it out" + (", or pool the strata." if place else ".")
            )
        widths[f"column {field.name!r}"] = max(variable.width(), 1)
        if variable.is_gap.any():
            known[field] = int(np.count_nonzero(~variable.is_gap))
    check_model(len(variable.is_gap), widths)
    field, terms = min(known, key=known.__getitem__), sum(widths.values())
    if known[field] < max(ROWS_FOR_A_TERM * terms, FEWEST_KNOWN):
        yield (
            f"column {field.name!r} has {known[field]:,} known values{place}, too few for a model "
            f"of {terms:,} terms, so its filled values say little."
        )


def _unknown_in_a_group(
    filled: list[Named], grouping: Named, rows: Indices, data: Data, place: str
) -> Iterator[str]:
    """The groups are the values of a 0/1 column or of a short category, such as the treatment."""
    labelled = np.flatnonzero(~grouping.variable.is_gap)
    most = MOST_ARMS if grouping.variable.is_category else 2
    if len(np.unique(grouping.variable.values[labelled[:100]])) > most:  # That spares a sort.
        return
    _, firsts, groups, sizes = np.unique(
        grouping.variable.values[labelled],
        return_index=True,
        return_inverse=True,
        return_counts=True,
    )
    if not 2 <= len(sizes) <= most:
        return
    for field, variable in filled:
        gaps = np.bincount(groups[variable.is_gap[labelled]], minlength=len(sizes))
        known = sizes - gaps
        is_unknown = known < np.minimum(FEWEST_KNOWN, gaps / _GAPS_FOR_A_KNOWN)
        for at in np.flatnonzero(is_unknown & (variable.is_gap.mean() ** gaps < _BY_CHANCE)):
            label = data[grouping.field][int(rows[labelled[firsts[at]]])]
            few = f"only {known[at]}" if known[at] else "none"
            yield (
                f"column {field.name!r} is known for {few} of the {sizes[at]:,} rows{place} in "
                f"which {grouping.field.name!r} is {label!r}. Their values are made up from the "
                "other rows', so no estimate can allow for how they differ in it."
            )
