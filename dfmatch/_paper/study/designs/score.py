"""A study's propensity score: its call and its sentences."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

from dfmatch._columns.arms import score_names
from dfmatch._errors import plural
from dfmatch._paper.groups import Groups
from dfmatch._paper.names import Names, in_words
from dfmatch._paper.plan import BREAK
from dfmatch._paper.plots.balance import USUAL_LIMIT
from dfmatch._paper.study.imputation import Imputation
from dfmatch._paper.study.question import Question
from dfmatch._paper.study.steps import COVARIATES, Step, Variable, call, definition
from dfmatch._paper.words.methods import curves_listed, people

SCORE_TERMS = Variable("score_terms")


@dataclass(frozen=True)
class Score:
    question: Question
    column: Hashable
    imputation: Imputation | None = None
    source: str = "df"
    target: str = "scored"
    curves: tuple[str, ...] = ()  # That the search found.
    screened: int | None = None

    @property
    def columns(self) -> list[Hashable]:
        return score_names(self.column, self.question.arms)

    @property
    def step(self) -> Step:
        question = self.question
        if question.protocol.score is not None:
            return definition(self.target, Variable(self.source))
        options = {
            "curves": question.protocol.curves or None,
            "name": None if self.column == "propensity" else self.column,
            **question.options("sampling_weights", "missing"),
        }
        source = self.imputation.step.target if self.imputation else self.source
        terms = SCORE_TERMS if question.has_strata_in_score else COVARIATES
        arguments = [question.frame.treatment, terms]
        return call(self.target, source, "propensity", arguments, options, question.copy_keys)

    def sentences(self, groups: Groups, names: Names) -> Iterator[str]:
        if groups.skipped:
            yield f"We left out {people(groups.skipped)} who lacked a value."
        yield from self._of_the_groups(groups, names)
        if self.imputation:
            yield from self.imputation.sentences(names)
            yield BREAK
        if self.question.arms:
            yield (
                "We estimated each person's probability of each arm, the generalised propensity "
                f"score (Imbens 2000), by multinomial logistic regression on "
                f"{groups.listed_terms(names)}."
            )
            yield from self._of_curves(names)
        elif self.question.protocol.score is None:
            yield (
                "We estimated each person's propensity score (Rosenbaum and Rubin 1983) by "
                f"logistic regression on {groups.listed_terms(names)}."
            )
            if self.question.has_strata_in_score:
                yield (
                    f"It also had a term for each {names.listed(self.question.exact)}, since "
                    "without those the match left a standardised mean difference above "
                    f"{USUAL_LIMIT}."
                )
            yield from self._of_curves(names)
        else:
            yield (
                "Each person's propensity score (Rosenbaum and Rubin 1983) was estimated "
                f"beforehand, as {names.of(self.column)}. The covariates were "
                f"{groups.listed_terms(names)}."
            )
        if self.question.missing == "indicate" and (count := groups.with_gaps().sum()):
            yield (
                "A missing covariate was marked by an indicator, and a number replaced by its "
                f"mean; {people(count)} had such a gap."
            )

    def _of_the_groups(self, groups: Groups, names: Names) -> Iterator[str]:
        start, counts = (
            f"The treatment was {names.of(self.question.frame.treatment)}",
            groups.counts[0],
        )
        if not self.question.arms:
            yield (
                f"{start}, and we compared {people(counts[1])} ({names.groups[1]}) with "
                f"{counts[0]:,.0f} ({names.groups[0]})."
            )
            return
        arms = (
            f"{name} ({people(count)})" for name, count in zip(names.groups, counts, strict=True)
        )
        yield f"{start}, with {len(counts)} arms: {in_words(arms)}."
        yield f"We compared each of the others with {names.groups[0]}, all in one population."

    def _of_curves(self, names: Names) -> Iterator[str]:
        if not self.question.protocol.curves:
            return
        where = " in one copy or more" if self.imputation else ""
        added = "none"
        if self.curves:
            added = f"{plural(len(self.curves), 'term')}{where}{curves_listed(self.curves, names)}"
        each = ", for each arm against the rest," * bool(self.question.arms)
        yield f"Forward selection of their squares, products and bends{each} added {added}."
        if self.screened:
            yield (
                f"Products were tried only among the {self.screened} columns that were most "
                "correlated with the treatment."
            )
