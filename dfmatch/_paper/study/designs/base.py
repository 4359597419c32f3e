"""What the designs of a study share."""

from abc import abstractmethod
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import ClassVar

from dfmatch._errors import Remedies
from dfmatch._paper.groups import Groups
from dfmatch._paper.names import Names
from dfmatch._paper.plan import BREAK, TARGETS, TARGETS_OF_ARMS, Design
from dfmatch._paper.study.designs.score import Score
from dfmatch._paper.study.question import Question
from dfmatch._paper.study.remedies import ADVICE, REMEDIES
from dfmatch._paper.study.steps import Step, Workspace, call
from dfmatch._version import __version__

OVERLAP_WEIGHTS = "overlap weights (Li, Morgan and Zaslavsky 2018)"


@dataclass(frozen=True)
class StudyDesign(Design):
    """A score, and a match or weights from it."""

    main: ClassVar[str] = "matched"  # The name of its own analysis.
    jackknife_because: ClassVar[str] = ""
    weighted_steps: ClassVar[str] = "the tables and the estimates"
    score: Score

    @property
    def question(self) -> Question:
        return self.score.question

    @abstractmethod
    def step(self, target: str = "matched") -> Step:
        """From the scored frame to the one that is analysed."""

    @abstractmethod
    def how(self, groups: Groups, within: str) -> str:
        """What follows "To estimate the effect," in the methods."""

    @property
    def comparison_weights(self) -> tuple[str, str] | None:
        """The estimand and the name of the weights that give a second opinion."""
        is_ate = self.question.estimand == "ATE"
        return ("ATE", "inverse probability weights") if is_ate else ("ATO", OVERLAP_WEIGHTS)

    def weights(self, target: str, estimand: str, more: Mapping[str, object] = {}) -> Step:
        question = self.score.question
        options: dict[str, object] = {"estimand": None if estimand == "ATT" else estimand}
        options |= {**question.options("prefix"), **question.skipping, **more}
        arguments = [question.frame.treatment, self.score.column]
        return call(target, self.score.target, "weight", arguments, options, question.copy_keys)

    def narrowed(self, source: str, space: Workspace) -> list[Step]:
        """From a frame of everyone to one of the two groups that it compares."""
        return []

    def sentences(self, groups: Groups, names: Names) -> Iterator[str]:
        question = self.question
        yield from self.score.sentences(groups, names)
        steps = "the score, " * (question.protocol.score is None) + self.weighted_steps
        yield from groups.of_sampling_weights(names, steps.capitalize())
        within = f", within each {names.listed(question.exact)}" if question.exact else ""
        yield BREAK
        targets = TARGETS_OF_ARMS if question.arms else TARGETS
        yield f"To estimate {targets[question.estimand]}, {self.how(groups, within)}"

    def closing(self, analyses: Collection[str]) -> Iterator[str]:
        if analyses:
            weights = self.comparison_weights if "weighted" in analyses else None
            more = f", and estimates with {weights[1]} in the place of the match" if weights else ""
            yield (
                "Intervals treat the score as known. For comparison, we give crude "
                f"estimates{more}."
            )
        yield (
            f"We used dfmatch {__version__}, which builds on the algorithms of Ruzankin "
            "(arXiv 1701.02201)."
        )

    def advice(self, groups: Groups) -> Mapping[str, str]:
        return ADVICE

    @property
    def remedies(self) -> Remedies:
        return REMEDIES
