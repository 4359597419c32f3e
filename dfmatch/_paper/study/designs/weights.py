"""The designs that weight."""

from collections.abc import Mapping

from dfmatch._errors import Remedies
from dfmatch._paper.groups import Groups
from dfmatch._paper.study.designs.base import OVERLAP_WEIGHTS, StudyDesign
from dfmatch._paper.study.remedies import ADVICE, REMEDIES
from dfmatch._paper.study.steps import COVARIATES, Step

_FORMULAS = {
    "ATT": "1 for the treated and e / (1 - e) for the controls",
    "ATC": "(1 - e) / e for the treated and 1 for the controls",
    "ATE": "1 / e for the treated and 1 / (1 - e) for the controls",
    "ATO": "1 - e for the treated and e for the controls",
}
_TARGETS = {"ATT": "the treated", "ATC": "the controls", "ATE": "both groups together"}
_LIGHTER = "Pass estimand='ATO' with method='weight', whose weights are never above 1."


class WeightedDesign(StudyDesign):
    main = "weighted"

    @property
    def comparison_weights(self) -> None:
        return None

    def _weights(self) -> str:
        estimand = self.question.estimand
        name = OVERLAP_WEIGHTS if estimand == "ATO" else "inverse probability of treatment weights"
        return f"we used {name}. For a score e, they were {_FORMULAS[estimand]}."

    def _sizes(self, groups: Groups) -> str:
        controls, treated = groups.description.sizes[1].effective_sizes().sum(axis=0)
        return f"The effective sizes were {treated:,.0f} treated and {controls:,.0f} controls."

    def advice(self, groups: Groups) -> Mapping[str, str]:
        is_overlap = self.question.estimand == "ATO"
        return {
            **ADVICE,
            "Who was dropped": "Say so.",
            "Overlap": f"{ADVICE['Overlap']} Or pass estimand='ATO' with method='weight'.",
            "Effective size": "Say so." if is_overlap else _LIGHTER,
            "Score gap": ADVICE["Curves"] if is_overlap else _LIGHTER,
        }

    @property
    def remedies(self) -> Remedies:
        return {**REMEDIES, "heavy rows": _LIGHTER, "small groups": _LIGHTER}


class ScoreWeights(WeightedDesign):
    def step(self, target: str = "matched") -> Step:
        protocol = self.question.protocol
        options = {"stabilize": protocol.stabilize or None, "truncate": protocol.truncate}
        options |= self.score.question.options("sampling_weights") if protocol.stabilize else {}
        return self.weights(target, protocol.estimand, options)

    def how(self, groups: Groups, within: str) -> str:
        protocol, sentences = self.question.protocol, [self._weights()]
        if protocol.stabilize:
            sentences.append("We stabilised them by each group's share of the people.")
        if protocol.truncate:
            low, high = (f"{100 * share:g}" for share in protocol.truncate)
            sentences.append(
                f"We then truncated them at percentiles {low} and {high} of all the weights."
            )
        return " ".join([*sentences, self._sizes(groups)])

    def advice(self, groups: Groups) -> Mapping[str, str]:
        protocol, advice = self.question.protocol, dict(super().advice(groups))
        plain = ", without stabilize= or truncate=" * bool(protocol.stabilize or protocol.truncate)
        advice["Balance"] = f"Pass method='entropy'{plain}: it balances the covariates exactly."
        if protocol.estimand == "ATO":
            advice["Balance"] = (
                "Overlap weights are exact for the study's own score: leave out score= and "
                "truncate=."
            )
        return advice


class EntropyWeights(WeightedDesign):
    weighted_steps = "the balance, the tables and the estimates"

    def step(self, target: str = "matched") -> Step:
        options = {"balance": COVARIATES, **self.question.options("sampling_weights", "missing")}
        return self.weights(target, self.question.estimand, options)

    def how(self, groups: Groups, within: str) -> str:
        return (
            f"{self._weights()} Entropy balancing (Hainmueller 2012) then moved them as little as "
            "it could, so that each group had exactly the covariates' means in "
            f"{_TARGETS[self.question.estimand]}. {self._sizes(groups)}"
        )
