"""`missing="impute"`: the call that fills a study's gaps, and its sentences."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from dfmatch._backends.base import unused_name
from dfmatch._backends.scope import Scope
from dfmatch._columns.arms import read_group_codes
from dfmatch._columns.covariates import gaps_in, read_covariate
from dfmatch._columns.field import is_text
from dfmatch._columns.missing import Gaps
from dfmatch._columns.strata import add_key_gaps, number_strata
from dfmatch._paper.groups import Filled
from dfmatch._paper.names import Names, in_words
from dfmatch._paper.study.question import Question
from dfmatch._paper.study.steps import COVARIATES, Step, call
from dfmatch._paper.words.methods import people

COPIES = 10
_MOST_LEVELS, _ROWS_FOR_A_LEVEL = 100, 30  # Of a stratum or subgroup that is to be a predictor.


@dataclass(frozen=True)
class Imputation:
    column: str
    using: list[Any]
    seed: int
    filled: Filled

    @property
    def step(self) -> Step:
        options = {"using": self.using, "seed": self.seed}
        options |= {} if self.column == "imputation" else {"name": self.column}
        return call("imputed", "df", "impute", [COVARIATES], options)

    def sentences(self, names: Names) -> Iterator[str]:
        if not self.filled.people:
            yield f"No covariate had a gap, so the {COPIES} imputed copies were the same."
            return
        using = [own.get("category", own) if isinstance(own, dict) else own for own in self.using]
        timed = [own["outcome"] for own in using if isinstance(own, dict)]
        plain = [names.of(own) for own in using if not isinstance(own, dict)]
        predictors = in_words(
            dict.fromkeys(["the other covariates", *plain, *map(names.of, timed)])
        )
        yield (
            f"A covariate was missing for {people(self.filled.people)}. We imputed such values "
            f"{COPIES} times by chained predictive mean matching (van Buuren 2018), from "
            f"{predictors}."
        )
        if timed:
            yield (
                "An outcome in time entered as its event and its cumulative hazard (White and "
                "Royston 2009)."
            )
        yield (
            "Each copy was analysed with a score of its own, and we pooled the estimates by "
            "Rubin's rules (1987). Counts and differences in balance are means over the copies."
        )


def plan_imputation(question: Question, scope: Scope) -> Imputation:
    covariates = scope.covariates(scope.selection(question.covariates))
    named = {field.name for field in covariates}
    _refuse_gaps_that_stay(question, scope, named)
    data, gaps = scope.backend.collect(list(covariates)), {}
    for field, declared in covariates.items():
        values = read_covariate(field, data[field], Gaps("skip"), is_declared=declared)
        if (is_gap := gaps_in(values)) is not None:
            gaps[field.name] = is_gap
    counts = {name: int(is_gap.sum()) for name, is_gap in gaps.items()}
    filled = Filled(int(np.any(list(gaps.values()), axis=0).sum()), counts)
    is_taken = "imputation" in scope.backend.names
    column = f"{unused_name(scope.backend.names)}_imputation" if is_taken else "imputation"
    return Imputation(column, list(_predictors(question, scope, named)), question.seed, filled)


def _refuse_gaps_that_stay(question: Question, scope: Scope, covariates: set[Hashable]) -> None:
    frame = question.frame
    treatment = scope.treatment(frame.treatment, frame.treated, question.arms)
    others = [scope.backend.field(n, "stratum") for n in question.exact if n not in covariates]
    others += filter(None, [scope.sampling_weights(frame.sampling_weights)])
    data = scope.backend.collect([treatment, *others])
    gaps = Gaps("raise", "missing='impute' fills only covariates. Filter out those rows first.")
    _, unlabelled = read_group_codes(treatment, data[treatment], frame.treated, question.arms)
    gaps.add(treatment, unlabelled)
    add_key_gaps(gaps, others, data)
    gaps.mask(len(data[treatment]))


def _predictors(question: Question, scope: Scope, covariates: set[Hashable]) -> Iterator[Any]:
    """Whatever the analysis relates to the covariates, or their filled values would not show it."""
    frame = question.frame
    yield {"category": frame.treatment} if question.arms else frame.treatment
    outcomes: list[Any] = []
    for name, given in question.outcomes:
        timing = {key: given[key] for key in ("time", "event", "censored") if key in given}
        own = name if given.get("time") is None else {"outcome": name, **timing}
        outcomes += [] if own in outcomes else [own]
    yield from outcomes
    groupings = [name for name in (*question.exact, *question.subgroups) if _is_coarse(scope, name)]
    for name in dict.fromkeys([*groupings, frame.sampling_weights]):
        if name is not None and name not in covariates:
            yield name


def _is_coarse(scope: Scope, name: Hashable) -> bool:
    field = scope.backend.field(name, "stratum")
    values = scope.backend.collect([field])[field]
    levels = np.count_nonzero(np.bincount(number_strata([values], len(values))[0]))
    is_readable = is_text(field.dtype) or field.dtype.is_numeric() or field.dtype == pl.Boolean
    return bool(is_readable and levels <= min(_MOST_LEVELS, len(values) / _ROWS_FOR_A_LEVEL))
