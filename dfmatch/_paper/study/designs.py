"""The designs of a study. Each knows its call, its advice and its sentence."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from importlib.metadata import version
from typing import ClassVar

from dfmatch._calipers import SD
from dfmatch._errors import Remedies
from dfmatch._paper.groups import TARGET_GROUPS, Groups
from dfmatch._paper.names import Names
from dfmatch._paper.plan import TARGETS, Design
from dfmatch._paper.study.imputation import Imputation
from dfmatch._paper.study.question import Question
from dfmatch._paper.study.remedies import ADVICE, REMEDIES
from dfmatch._paper.study.steps import COVARIATES, Step, call
from dfmatch._paper.words.methods import people

_PENALTY = SD(0.2)


@dataclass(frozen=True)
class Score:
    question: Question
    column: str
    imputation: Imputation | None
    has_curves: bool = True  # Too many columns rule them out.

    @property
    def step(self) -> Step:
        options = {
            "curves": self.has_curves or None,
            "name": None if self.column == "propensity" else self.column,
            **self.question.options("sampling_weights", "missing"),
        }
        arguments = [self.question.frame.treatment, COVARIATES]
        source = self.imputation.step.target if self.imputation else "df"
        return call("scored", source, "propensity", arguments, options, self.question.copy_keys)

    def sentences(self, groups: Groups, names: Names) -> Iterator[str]:
        description, (controls, treated) = groups.description, groups.counts[0]
        if skipped := round(description.frame.height / groups.copies - controls - treated):
            yield f"We left out {people(skipped)} who lacked a value."
        yield (
            f"The treatment was {names.of(self.question.frame.treatment)}, and we compared "
            f"{people(treated)} ({names.groups[1]}) with {controls:,.0f} ({names.groups[0]})."
        )
        if self.imputation:
            yield from self.imputation.sentences(names)
        yield (
            "We estimated each person's propensity score (Rosenbaum and Rubin 1983) by logistic "
            f"regression on {names.listed(groups.terms)}"
            + (
                ", with any squares, products and bends that forward selection found."
                if self.has_curves
                else ". They were too many for a search of their squares, products and bends."
            )
        )
        if (
            self.question.missing == "indicate"
            and (has_gap := description.rows.whole.has_gap()).any()
        ):
            yield (
                "A missing covariate was marked by an indicator, and a number replaced by its "
                f"mean; {people(int(has_gap.sum()))} had such a gap."
            )


@dataclass(frozen=True)
class StudyDesign(Design):
    """A score, a match on it, and weights from the same score for comparison."""

    comparison_weights: ClassVar[tuple[str, str]]  # Their estimand, and their name.
    jackknife_because: ClassVar[str] = ""
    weighted_steps: ClassVar[str] = "The score, the tables and the estimates"
    score: Score

    @property
    def question(self) -> Question:
        return self.score.question

    @property
    @abstractmethod
    def step(self) -> Step:
        """From `scored` to `matched`."""

    @abstractmethod
    def how(self, groups: Groups, within: str) -> str:
        """What follows "To estimate the effect," in the methods."""

    def _match(self, verb: str, first: Mapping[str, object], last: Mapping[str, object]) -> Step:
        question = self.question
        options = {**first, "scale": "logit", "seed": question.seed, "keep": "all"}
        options |= {**question.options("estimand", "prefix"), **last}
        arguments = [question.frame.treatment, self.score.column]
        keys = [*question.copy_keys, *question.exact]
        return call("matched", "scored", verb, arguments, options, keys)

    def sentences(self, groups: Groups, names: Names) -> Iterator[str]:
        question = self.question
        yield from self.score.sentences(groups, names)
        yield from groups.of_sampling_weights(names, self.weighted_steps)
        within = f", within each {names.listed(question.exact)}" if question.exact else ""
        yield f"To estimate {TARGETS[question.estimand]}, {self.how(groups, within)}"
        yield f"Ties were broken at random (seed {question.seed})."

    def closing(self, has_outcomes: bool) -> Iterator[str]:
        if has_outcomes:
            yield (
                "Intervals treat the score as known. For comparison, we give crude estimates, and "
                f"estimates with {self.comparison_weights[1]} in the place of the match."
            )
        yield (
            f"We used dfmatch {version('dfmatch')}, which builds on the algorithms of Ruzankin "
            "(arXiv 1701.02201)."
        )

    def advice(self, groups: Groups) -> Mapping[str, str]:
        return ADVICE

    @property
    def remedies(self) -> Remedies:
        return REMEDIES


@dataclass(frozen=True)
class BalancedPairs(StudyDesign):
    comparison_weights = "ATO", "overlap weights (Li, Morgan and Zaslavsky 2018)"
    weighted_steps = "The score, the balance, the tables and the estimates"
    tolerance: float

    @property
    def step(self) -> Step:
        first = {"penalty": _PENALTY, "balance": COVARIATES, "tolerance": self.tolerance}
        return self._match("optimal", first, self.question.options("sampling_weights", "missing"))

    def how(self, groups: Groups, within: str) -> str:
        (group,) = TARGET_GROUPS[self.question.estimand]
        before, after = groups.counts[:, group]
        unit = 10 ** (math.floor(math.log10(self.tolerance)) - 1)
        bound = math.ceil(self.tolerance / unit - 1e-9) * unit  # Rounding down would overstate it.
        together = " in the copies together" if groups.copies > 1 else ""
        return (
            f"we matched them in pairs without replacement on the logit of the score{within}, by "
            f"optimal matching. Each pair was worth {_PENALTY.multiple} standard deviations of "
            "that logit, less its own distance, and each covariate's absolute standardised mean "
            f"difference was held within {bound:.2g}{together}. This matched {after:,.0f} of the "
            f"{before:,.0f} {('controls', 'treated')[group]}, and the estimates are about people "
            "like those."
        )


class FullSets(StudyDesign):
    comparison_weights = "ATE", "inverse probability weights"
    jackknife_because = "full matching gives a few sets much of the weight"

    @property
    def step(self) -> Step:
        return self._match("full", {}, self.question.skipping)

    def how(self, groups: Groups, within: str) -> str:
        before, after = groups.counts.sum(axis=1)
        return (
            "we put them in sets by optimal full matching (Rosenbaum 1991) on the logit of the "
            f"score{within}. This kept {after:,.0f} of the {before:,.0f} people."
        )

    def advice(self, groups: Groups) -> Mapping[str, str]:
        pairs = "or pass estimand='ATT', whose match holds the balance."
        return {
            **ADVICE,
            "Who was dropped": "Say so, or pass fewer columns as exact=.",
            "Balance": f"Leave out the people who have no like in the other group, {pairs}",
        }
