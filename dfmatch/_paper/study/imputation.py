"""`missing="impute"`: the call that fills a study's gaps, and its sentences."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from dfmatch._backends.base import unused_name
from dfmatch._backends.scope import Scope
from dfmatch._columns.arms import absent_arm, one_group, read_group_codes
from dfmatch._columns.covariates import gaps_in, read_covariate
from dfmatch._columns.field import Field, is_text
from dfmatch._columns.missing import Gaps
from dfmatch._columns.strata import add_key_gaps
from dfmatch._errors import MatchError
from dfmatch._paper.groups import Filled
from dfmatch._paper.names import Names, in_words
from dfmatch._paper.study.question import USUAL_COPIES, Question
from dfmatch._paper.study.steps import COVARIATES, Step, call
from dfmatch._paper.words.methods import people
from dfmatch._types import GROUP_NAMES, Mask, Numbers


@dataclass(frozen=True)
class Imputation:
    source: str
    column: str
    using: list[Any]
    seed: int
    copies: int
    filled: Filled

    @property
    def step(self) -> Step:
        options = {"using": self.using, "seed": self.seed}
        options |= {} if self.copies == USUAL_COPIES else {"copies": self.copies}
        options |= {} if self.column == "imputation" else {"name": self.column}
        return call("imputed", self.source, "impute", [COVARIATES], options)

    def sentences(self, names: Names) -> Iterator[str]:
        if not self.filled.people:
            yield f"No covariate had a gap, so the {self.copies} imputed copies were the same."
            return
        plain, timed = list[Hashable](), list[Hashable]()
        for predictor in self.using:
            if not isinstance(predictor, dict):
                plain.append(predictor)
            elif "outcome" in predictor:
                timed.append(predictor["outcome"])
            elif not isinstance(predictor["category"], list):  # A crossing's columns are named too.
                plain.append(predictor["category"])
        predictors = in_words(
            dict.fromkeys(["the other covariates", *map(names.of, [*plain, *timed])])
        )
        yield (
            f"A covariate was missing for {people(self.filled.people)}. We imputed such values "
            f"{self.copies} times by chained predictive mean matching (van Buuren 2018), from "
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
    group_codes = _read_groups(question, scope)
    data, gaps = scope.backend.collect(list(covariates)), dict[Hashable, Mask]()
    for field, declared in covariates.items():
        values = read_covariate(field, data[field], Gaps("skip"), is_declared=declared)
        if (is_gap := gaps_in(values)) is not None:
            _refuse_if_unknown_in_a_group(question, field, is_gap, group_codes)
            gaps[field.name] = is_gap
    counts = {name: int(is_gap.sum()) for name, is_gap in gaps.items()}
    filled = Filled(int(np.any(list(gaps.values()), axis=0).sum()), counts)
    is_taken = "imputation" in scope.backend.names
    column = f"{unused_name(scope.backend.names)}_imputation" if is_taken else "imputation"
    # A key among the covariates needs no second entry if it is a category there, or is filled.
    settled = {f.name for f, declared in covariates.items() if declared or is_text(f.dtype)}
    using = [*_outcomes_and_treatment(question), *_keys(question, settled | gaps.keys())]
    sampling = question.frame.sampling_weights
    if sampling is not None and sampling not in {field.name for field in covariates}:
        using.append(sampling)
    return Imputation(question.source, column, using, question.seed, question.copies, filled)


def _read_groups(question: Question, scope: Scope) -> Numbers:
    """Each row's group or arm. It refuses the gaps that no imputation of covariates fills."""
    frame, covariates = question.frame, scope.selection(question.covariates).columns
    treatment = scope.treatment(frame.treatment, frame.treated, question.arms)
    others = [scope.backend.field(n, "stratum") for n in question.exact if n not in covariates]
    others += filter(None, [scope.sampling_weights(frame.sampling_weights)])
    data = scope.backend.collect([treatment, *others])
    gaps = Gaps("raise", "missing='impute' fills only covariates. Filter out those rows first.")
    codes, unlabelled = read_group_codes(treatment, data[treatment], frame.treated, question.arms)
    gaps.add(treatment, unlabelled)
    add_key_gaps(gaps, others, data)
    gaps.mask(len(codes))
    # Under the copies' group_by, the score would take an absent group for one stratum's fault.
    for at in np.flatnonzero(np.bincount(codes, minlength=len(question.arms) or 2) == 0):
        raise absent_arm(treatment, question.arms[at]) if question.arms else one_group(treatment)
    return codes


def _refuse_if_unknown_in_a_group(
    question: Question, covariate: Field, is_gap: Mask, group_codes: Numbers
) -> None:
    known = np.bincount(group_codes[~is_gap], minlength=len(question.arms) or 2)
    if known.any() and not known.all():
        at = int(known.argmin())
        group = f"people in the arm {question.arms[at]!r}" if question.arms else GROUP_NAMES[at]
        raise MatchError(
            f"{covariate} is missing for all the {group}, so no imputation can show how they "
            "differ from the others in it. Leave it out, and say that it could confound."
        )


def _outcomes_and_treatment(question: Question) -> list[Any]:
    """Without them the filled values would be unrelated to both, and confounding would stay."""
    treatment = question.frame.treatment
    predictors: list[Any] = [{"category": treatment} if question.arms else treatment]
    for name, given in question.outcomes:
        timing = {key: given[key] for key in ("time", "event", "censored") if key in given}
        predictor = name if given.get("time") is None else {"outcome": name, **timing}
        if predictor not in predictors:
            predictors.append(predictor)
    return predictors


def _keys(question: Question, settled: set[Hashable]) -> Iterator[dict[str, Any]]:
    """The strata, subgroups and clusters, each of which is a category however it is typed."""
    clusters = [question.cluster, *(given.get("cluster") for _, given in question.outcomes)]
    for name in dict.fromkeys([*question.exact, *question.subgroups, *clusters]):
        if name is not None and name not in settled:
            yield {"category": name}
    if len(question.exact) > 1:  # The wards of two hospitals may have the same numbers.
        yield {"category": question.exact}
