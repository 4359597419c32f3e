"""The design for three or more arms, and each of its comparisons."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

from dfmatch._errors import Remedies
from dfmatch._paper.groups import Groups
from dfmatch._paper.names import in_words
from dfmatch._paper.study.designs.weights import ScoreWeights
from dfmatch._paper.study.question import Question
from dfmatch._paper.study.steps import Step, Workspace, rows_of_arms
from dfmatch._paper.words.results import UNCORRECTED

_FEWER = "Filter out the people who could not have had every arm, run it again, and say so."


@dataclass(frozen=True)
class ArmWeights(ScoreWeights):
    @property
    def pairs(self) -> list["ArmPair"]:
        return [ArmPair(self.score, at) for at in range(1, len(self.question.arms))]

    def _weights(self) -> str:
        if self.question.estimand == "ATE":
            return (
                "we used inverse probability of treatment weights. Each person weighed 1 / e, for "
                "the score e of their own arm."
            )
        return (
            "we used generalised overlap weights (Li and Li 2019). Each person weighed h / e, for "
            "the score e of their own arm, where 1 / h is the sum of 1 / e over all the arms."
        )

    def _sizes(self, groups: Groups) -> str:
        sizes = groups.description.sizes[1].effective_sizes().sum(axis=0)
        listed = in_words(f"{size:,.0f}" for size in sizes)
        return f"The arms' effective sizes, in that order, were {listed}."

    def closing(self, analyses: Collection[str]) -> Iterator[str]:
        yield from [UNCORRECTED] * bool(analyses)
        yield from super().closing(analyses)

    @property
    def _lighter(self) -> str:
        if self.question.estimand == "ATO":
            return "Merge a small arm with another, or leave it out."
        return (
            "Pass estimand='ATO', whose weights are never above 1, or merge or leave out a small "
            "arm."
        )

    def advice(self, groups: Groups) -> Mapping[str, str]:
        balance = "Give the covariates as a formula with more terms"
        balance += ", or pass estimand='ATO'." if self.question.estimand == "ATE" else "."
        return {
            **super().advice(groups),
            "Overlap": f"{_FEWER} Or pass estimand='ATO'.",
            "Balance": balance,
            "Effective size": self._lighter,
        } | ({"Score gap": self._lighter} if self.question.estimand == "ATE" else {})

    @property
    def remedies(self) -> Remedies:
        return {
            **super().remedies,
            **dict.fromkeys(("heavy rows", "small groups"), self._lighter),
            "one-sided terms": "Merge rare levels.",
            "no error": "Merge small arms or subgroups, or use finer clusters.",
            "no estimate": "Check the outcome and its time. Merge small arms or subgroups.",
            "confounded clusters": "Say so: the arms' effects cannot be told from the clusters'.",
        }


@dataclass(frozen=True)
class ArmPair(ArmWeights):
    """One arm against the reference. Its score and its weights are still those of all the arms."""

    at: int

    @cached_property
    def question(self) -> Question:
        return self.score.question.of_arm(self.at)

    def narrowed(self, source: str, space: Workspace) -> list[Step]:
        arms, target = self.score.question.arms, source + self.question.suffix
        # Every verb adds its columns at the end, so the treatment keeps its place.
        field = space.scope("df").backend.field(self.question.frame.treatment, "treatment")
        like = space.variables["df"]
        return [rows_of_arms(target, source, like, field.position, (arms[0], arms[self.at]))]
