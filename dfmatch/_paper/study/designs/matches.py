"""The designs that match, on the logit of the score."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from dfmatch._calipers import SD
from dfmatch._paper.groups import TARGET_GROUPS, Groups
from dfmatch._paper.names import Names
from dfmatch._paper.study.designs.base import StudyDesign
from dfmatch._paper.study.remedies import ADVICE
from dfmatch._paper.study.steps import COVARIATES, Step, call

_PENALTY = SD(0.2)
_NOUNS, _ONE = ("controls", "treated"), ("control", "treated person")


class MatchedDesign(StudyDesign):
    def _match(self, target: str, verb: str, first: Mapping[str, object], **last: object) -> Step:
        question = self.question
        options = {**first, "scale": "logit", "seed": question.seed, "keep": "all"}
        options |= {**question.options("estimand", "prefix"), **question.skipping, **last}
        arguments = [question.frame.treatment, self.score.column]
        keys = [*question.copy_keys, *question.exact]
        return call(target, self.score.target, verb, arguments, options, keys)

    def sentences(self, groups: Groups, names: Names) -> Iterator[str]:
        yield from super().sentences(groups, names)
        yield f"Ties were broken at random (seed {self.question.seed})."

    @property
    def _target(self) -> int:
        """The group that the ATT or ATC is about."""
        return TARGET_GROUPS[self.question.estimand][0]

    def _kept(self, groups: Groups) -> str:
        before, after = groups.counts[:, self._target]
        return (
            f"This matched {after:,.0f} of the {before:,.0f} {_NOUNS[self._target]}, and the "
            "estimates are about people like those."
        )


@dataclass(frozen=True)
class BalancedPairs(MatchedDesign):
    weighted_steps = "the balance, the tables and the estimates"
    tolerance: float

    def step(self, target: str = "matched") -> Step:
        first = {"penalty": _PENALTY, "balance": COVARIATES, "tolerance": self.tolerance}
        last = self.question.options("sampling_weights", "missing")
        return self._match(target, "optimal", first, **last)

    def how(self, groups: Groups, within: str) -> str:
        unit = 10 ** (math.floor(math.log10(self.tolerance)) - 1)
        bound = math.ceil(self.tolerance / unit - 1e-9) * unit  # Rounding down would overstate it.
        together = " in the copies together" if groups.copies > 1 else ""
        return (
            f"we matched them in pairs without replacement on the logit of the score{within}, by "
            f"optimal matching. Each pair was worth {_PENALTY.multiple} standard deviations of "
            "that logit, less its own distance, and each covariate's absolute standardised mean "
            f"difference was held within {bound:.2g}{together}. {self._kept(groups)}"
        )


class LimitedSets(MatchedDesign):
    """With the protocol's ratio and caliper."""

    @property
    def _limits(self) -> dict[str, object]:
        protocol = self.question.protocol
        return {
            "ratio": protocol.ratio if protocol.ratio > 1 else None,
            "caliper": protocol.caliper,
        }

    def _sets(self, method: str, within: str) -> str:
        protocol, other = self.question.protocol, 1 - self._target
        ratio, caliper = protocol.ratio, protocol.caliper
        partners = f"up to {ratio} {_NOUNS[other]}" if ratio > 1 else f"one {_ONE[other]}"
        limit = "There was no caliper."
        if caliper:
            limit = (
                f"The caliper was {caliper.multiple:g} standard deviations of that logit, taken "
                "in both groups together."
            )
        return (
            f"we matched each {_ONE[self._target]} to {partners}, "
            f"{'with' if protocol.replace else 'without'} replacement, by {method} on the logit "
            f"of the score{within}. {limit}"
        )

    def _kept(self, groups: Groups) -> str:
        other = 1 - self._target
        shares = f" Each set's {_NOUNS[other]} shared a weight of 1."
        return (
            f"{super()._kept(groups)} It used {groups.counts[1, other]:,.0f} {_NOUNS[other]}."
            + shares * (self.question.protocol.ratio > 1)
        )

    def advice(self, groups: Groups) -> Mapping[str, str]:
        closer = "Pass a narrower caliper=, or use the default design, which holds the balance."
        return {**ADVICE, "Balance": closer, "Score gap": closer}


class OptimalSets(LimitedSets):
    def step(self, target: str = "matched") -> Step:
        return self._match(target, "optimal", self._limits)

    def how(self, groups: Groups, within: str) -> str:
        return (
            f"{self._sets('optimal matching', within)} Of the matchings with the most pairs, it "
            f"had the least total distance. {self._kept(groups)}"
        )


class GreedySets(LimitedSets):
    def step(self, target: str = "matched") -> Step:
        reuse = {"replace": True, "ties": "spread"} if self.question.protocol.replace else {}
        return self._match(target, "nearest", self._limits | reuse)

    def how(self, groups: Groups, within: str) -> str:
        protocol = self.question.protocol
        order = ("the lowest score up", "the highest score down")[self._target]
        rounds = f", for one partner in each of {protocol.ratio} rounds" * (protocol.ratio > 1)
        turns = f"The {_NOUNS[self._target]} took turns from {order}{rounds}."
        turns = "Of equally near partners, the least used was taken." if protocol.replace else turns
        sets = self._sets("greedy nearest-neighbour matching", within)
        return f"{sets} {turns} {self._kept(groups)}"


class FullSets(MatchedDesign):
    jackknife_because = "full matching gives a few sets much of the weight"

    def step(self, target: str = "matched") -> Step:
        return self._match(target, "full", {})

    def how(self, groups: Groups, within: str) -> str:
        before, after = groups.counts.sum(axis=1)
        targets = TARGET_GROUPS[self.question.estimand]
        size = "size" if targets[1:] else f"number of {_NOUNS[targets[0]]}"
        return (
            "we put them in sets by optimal full matching (Rosenbaum 1991) on the logit of the "
            f"score{within}. This kept {after:,.0f} of the {before:,.0f} people. In each set, "
            f"each group shared a weight equal to the set's {size}."
        )

    def advice(self, groups: Groups) -> Mapping[str, str]:
        exact = ", and name the columns of exact= as covariates instead" * bool(self.question.exact)
        entropy = f"Pass method='entropy', whose weights balance the covariates exactly{exact}."
        dropped = "Say so, or pass fewer columns as exact=."
        return {**ADVICE, "Who was dropped": dropped, "Balance": entropy}
