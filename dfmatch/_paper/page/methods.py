"""Sentences of a methods paragraph, from what a frame and an estimate show."""

import numpy as np

from dfmatch._analysis.figures import in_a_sentence
from dfmatch._paper.page.design import Design
from dfmatch._paper.page.outcome import Outcome

TARGETS = {
    "ATT": "the average effect in the treated",
    "ATC": "the average effect in the controls",
    "ATE": "the average effect in both groups together",
    "ATO": "the average effect in the overlap of the groups",
}
_MODELS = {
    "hazard_ratio": "by a weighted Cox model",
    "subdistribution_ratio": "by a weighted model of Fine and Gray (1999)",
    "rate_ratio": "from the weighted events and time at risk",
}


def in_words(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def covariates_of(design: Design) -> str:
    return in_words([design.label(field.name) for field in design.describer.covariates])


def of_the_frame(design: Design) -> str:
    """All that a frame can say of how it was made."""
    fields, found, frame = design.describer.fields, design.found, design.found.frame
    counts = found.phases.after.counts.sum(axis=0)
    sizes = (
        f"{counts[1]:,.0f} people ({design.groups[1]}) with {counts[0]:,.0f} ({design.groups[0]})"
    )
    sets = np.count_nonzero(np.bincount(frame.sets[0][frame.is_matched]))
    if fields.has_cases:
        return (
            f"We compared {sizes} in {sets:,} risk sets. Each set's controls were still at risk at "
            "its time, and a person could be in several sets."
        )
    treatment = f"The treatment was {design.label(fields.treatment.name)}."
    how = f"matched in {sets:,} {'classes' if fields.has_classes else 'sets'}"
    how = (
        "by weighting"
        if fields.is_weighted
        else how + ((", with replacement") if ("row" in fields.match) else "")
    )
    return f"{treatment} We compared {sizes}, {how}, to estimate {TARGETS[found.estimand]}."


def of_balance(design: Design) -> str:
    sizes = np.abs([row.smds for row in design.found.covariates])
    before, after = np.fmax.reduce(sizes, axis=(0, 2), initial=np.nan)
    if np.isnan(after):
        return ""
    earlier = (f", against {before:.3f} before") if (np.isfinite(before)) else ""
    return f"The largest absolute standardised mean difference was then {after:.3f}{earlier}."


def of_an_outcome(design: Design, outcome: Outcome) -> str:
    spec, sample = outcome.spec, outcome.sample
    if spec.horizon is not None:
        curves = "Aalen-Johansen" if sample.competing else "Kaplan-Meier"
        how = f"from the pseudo-values of weighted {curves} curves"
    else:
        how = _MODELS.get(spec.measure_name, "from the weighted means")
    if spec.covariates:
        model = "logistic" if sample.is_binary else "linear"
        start = f"{how}, " if spec.horizon is not None else ""
        how = f"{start}by g-computation with a {model} regression on the covariates in each group"
    if sample.competing and spec.measure_name in ("hazard_ratio", "rate_ratio"):
        how += ", with follow-up ending at a competing event"
    text = (
        f"For {design.label(spec.outcome.name)}, we estimated the "
        f"{in_a_sentence(outcome.effect.measure_title)} {how}, with {_errors(design, outcome)}."
    )
    if lost := int(design.found.phases.after.counts.sum() - sample.people.counts.sum()):
        partners = "" if spec.fields.has_classes else ", or whose partners did"
        text += f" That left out {lost:,} people who lacked a value{partners}."
    return text


def _errors(design: Design, outcome: Outcome) -> str:
    spec = outcome.spec
    by = ["matched set"] * (not spec.fields.has_classes) + ["person"] * ("row" in spec.fields.match)
    cluster = [design.label(spec.cluster.name)] if spec.cluster else []
    if spec.errors == "jackknife":
        text = f"a jackknife over each {(cluster or by or ['person'])[0]} and the t distribution"
    elif by or cluster:
        text = f"standard errors clustered by {in_words(by + cluster)}"
    else:
        text = "robust standard errors"
    return text + (
        (", allowing for the sampling of the covariates")
        if (spec.population and spec.covariates)
        else ""
    )
