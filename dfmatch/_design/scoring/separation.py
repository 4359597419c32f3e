"""Warns when the covariates predict some rows' treatment perfectly, and names the suspects."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dfmatch._columns.merging import Agreed, span_of
from dfmatch._design.fit_warnings import listed, warn_of_terms
from dfmatch._design.scoring.model_rows import ModelRows
from dfmatch._design.scoring.model_sample import ModelSample
from dfmatch._errors import plural, warn
from dfmatch._statistics.regression.diagnosis import Diagnosis
from dfmatch._types import Arms, Floats


def warn_of_fit(sample: ModelSample, diagnosis: Diagnosis, effect: str) -> None:
    warn_of_terms("the logistic regression", diagnosis, sample.where)
    if not (is_separated := diagnosis.has_failed).any():
        return
    first = int(is_separated.argmax())
    columns, suspects = _suspects(sample.rows.add_up(partial(_values_by_group, first, 1)))
    if diagnosis.outliers and not suspects:  # Such a row's logit is huge, but nothing is separated.
        return
    if diagnosis.runaway[first] and not suspects:
        columns = diagnosis.runaway[first]
        suspects = f" The terms that do it together: {listed(columns)}."
    warn(
        "separation",
        f"the logistic regression did not converge{sample.where(is_separated)}: the covariates "
        f"predict some rows' treatment perfectly (separation), so {effect}.{suspects}",
        "Those rows have no counterpart: filter them out, fit again, and report them. Drop or "
        "coarsen a covariate only if it is no confounder, as when it follows from the treatment.",
        columns,
    )


def warn_of_arms_ruled_out(
    sample: ModelSample, arms: Arms, diagnosis: Diagnosis, ruled_out: Floats
) -> None:
    """`ruled_out` counts, by stratum and arm, the rows whose score for it heads for 0."""
    if not diagnosis.has_failed.any():
        return
    first = int(diagnosis.has_failed.argmax())
    counts, columns, suspects = [], list[str](), ""
    for at in np.argsort(-ruled_out[first], kind="stable")[: np.count_nonzero(ruled_out[first])]:
        counts.append(f"the arm {arms[at]!r} for {plural(int(ruled_out[first, at]), 'row')}")
        names, text = _suspects(sample.rows.add_up(partial(_values_by_group, first, at)))
        if text and not suspects:
            columns, suspects = names, f" Take {arms[at]!r} against the rest as two groups.{text}"
    if diagnosis.outliers and not suspects:
        return
    cause = f": the covariates rule out {', and '.join(counts)} (separation)" * bool(counts)
    warn(
        "separation",
        f"the multinomial regression did not converge{sample.where(diagnosis.has_failed)}{cause}."
        + suspects,
        "No weights can make an arm stand for people whom it lacks. Filter them out, fit again, "
        "and report them. Or merge rare levels, or leave that arm out.",
        columns,
    )


class _Values(NamedTuple):
    """Of one term: which levels each group has, or each group's span."""

    term: Agreed[tuple[str, list[str] | None]]
    groups: list[Any]


def _values_by_group(stratum: int, group: int, shard: ModelRows) -> list[_Values]:
    """In that group, and in the rest."""
    picked = slice(shard.starts[stratum], shard.starts[stratum + 1])
    rows, is_treated = shard.rows(stratum), shard.groups[picked] == group
    if shard.weights is not None:
        rows, is_treated = rows[shard.weights[picked] > 0], is_treated[shard.weights[picked] > 0]
    design, terms = shard.model.design(rows), []
    for term in design.terms:
        values = design.values(term)
        groups = [
            span_of(group)
            if term.levels is None
            else np.bincount(group, minlength=len(term.levels)) > 0
            for group in (values[is_treated], values[~is_treated])
        ]
        terms.append(_Values(Agreed((term.name, term.levels)), groups))
    return terms


def _suspects(terms: list[_Values]) -> tuple[list[str], str]:
    """Their names, and a text. A level in one group only is often a misspelt label."""
    columns, levels, numbers = [], [], []
    for ((name, labels),), (treated, controls) in terms:
        if labels is not None:
            levels += [f"{name}={labels[code]!r}" for code in np.flatnonzero(treated != controls)]
            columns += [name] if (treated != controls).any() else []
        elif np.less(*treated.merged(controls)) and (
            treated.high <= controls.low or controls.high <= treated.low
        ):
            numbers.append(repr(name))
            columns.append(name)
    suspects = {"Levels found in one group only": levels, "Numbers that part the groups": numbers}
    return columns, "".join(
        f" {title}: {listed(names)}." for title, names in suspects.items() if names
    )
