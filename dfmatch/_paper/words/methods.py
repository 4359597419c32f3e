"""The methods, in short paragraphs."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby, takewhile

import numpy as np

from dfmatch._analysis.effect.spec import EffectSpec, Terms
from dfmatch._analysis.figures import as_p_equals
from dfmatch._columns.selection import term_names
from dfmatch._errors import Concern, plural
from dfmatch._paper.findings import Findings, OutcomeFindings
from dfmatch._paper.groups import EVERYONE, Groups
from dfmatch._paper.names import MOST_LISTED_LETTERS, Names, in_words
from dfmatch._paper.plan import BREAK, Plan
from dfmatch._paper.words.phrasing import Phrasing

_MOST_LISTED_TERMS = 5
_MODELS = {
    "hazard_ratio": "by a weighted Cox model",
    "subdistribution_ratio": "by a weighted model of Fine and Gray (1999)",
    "rate_ratio": "from the weighted events and time at risk",
}


def methods(plan: Plan, findings: Findings) -> list[str]:
    groups, names = findings.groups, findings.names
    sentences = [f"We left out {plan.empty_rows:,} empty rows."] if plan.empty_rows else []
    sentences += plan.design.sentences(groups, names)
    for concern in findings.set_aside:
        sentences.append(
            f"The score was all but 0 or 1 for {_few(concern, groups)}, with a rare value of "
            f"{names.listed(concern.columns)}. They were too few to move the estimate."
        )
    sentences += _of_balance(groups)
    for _, measures in groupby(findings.measures, lambda compared: compared[0][1].plan.name):
        said = set[str]()  # What holds for all of one outcome's measures is said once.
        for compared in measures:
            first, outcome = compared[0]
            events = [Phrasing(outcome, first.names).events]
            dropout = list(_across(compared, _of_dropout))
            start, *rest = _across(compared, _of_an_outcome)
            sentences += [BREAK, start, *(own for own in events if own and own not in said), *rest]
            new = [own for own in dropout if own not in said]
            sentences += (
                [BREAK, *new] if new else ["Drop-out was allowed for as above."] * bool(dropout)
            )
            said |= {*events, *dropout}
    sentences.append(BREAK)
    if plan.subgroups:
        sentences.append(
            f"We compared the effects across {names.listed(plan.subgroups)} by Wald tests."
        )
    sentences += _of_further_analyses(findings)
    sentences += _of_strata(findings)
    sentences += plan.design.closing(findings.analyses)
    return [" ".join(own) for has_text, own in groupby(sentences, bool) if has_text]


def _across(
    compared: list[tuple[Findings, OutcomeFindings]],
    write: Callable[[OutcomeFindings, Groups, Names], Iterator[str]],
) -> Iterator[str]:
    """What holds for every comparison of arms, and a paragraph for each way that it goes on."""
    texts = [list(write(outcome, own.groups, own.names)) for own, outcome in compared]
    common = [
        own[0] for own in takewhile(lambda own: len(set(own)) == 1, zip(*texts, strict=False))
    ]
    yield from common
    arms = defaultdict[str, list[str]](list)
    for (own, _), text in zip(compared, texts, strict=True):
        arms[" ".join(text[len(common) :])].append(own.names.groups[1])
    for rest, names in arms.items():
        if rest:
            start = f"With {in_words(names, 'or')} against {compared[0][0].names.groups[0]}"
            yield from (BREAK, f"{start}: {rest[0].lower()}{rest[1:]}")


def people(count: float) -> str:
    """A mean over imputed copies is rounded, but never to no one."""
    return "1 person" if 0 < count < 1.5 else f"{count:,.0f} people"


def _few(concern: Concern, groups: Groups) -> str:
    return people((concern.people or 0) / groups.copies)


def adjusted_for(spec: EffectSpec, groups: Groups, names: Names) -> str:
    """The terms of the outcome's model."""
    return _listed(Terms(spec.covariates, spec.formula), groups, names)


def _listed(terms: Terms, groups: Groups, names: Names) -> str:
    own = term_names([field.name for field in terms.covariates], terms.formula)
    return "the covariates" if set(own) == set(groups.terms) else names.listed(own)


def curves_listed(terms: Sequence[str], names: Names) -> str:
    """What follows their number in a sentence."""
    text = names.listed(terms)
    is_short = len(terms) <= _MOST_LISTED_TERMS and len(text) <= MOST_LISTED_LETTERS
    return f": {text}" if is_short else ", which the appendix lists"


def _of_further_analyses(findings: Findings) -> Iterator[str]:
    estimand = findings.groups.description.estimand
    everyone = f"all the {EVERYONE[estimand]}, with plain weights from the score"
    if findings.strata:
        everyone = f"all the {EVERYONE[estimand]} whose stratum had both groups, by weighting"
    ways = {
        "all": f"in {everyone}",
        "unadjusted": "without regression adjustment",
        "complete": "in the people who had no missing value",
    }
    if listed := [text for name, text in ways.items() if name in findings.analyses]:
        yield (
            "We repeated the analysis "
            f"{'; '.join(listed[:-1])}{'; and ' * bool(listed[1:])}{listed[-1]}."
        )


def _of_strata(findings: Findings) -> Iterator[str]:
    if not (strata := findings.strata):
        return
    each = f"each {findings.names.listed(strata.columns)}"
    if not findings.analyses & {"weighted", "all"}:
        yield f"We could find no weights that compare people within {each}."
        return
    yield (
        f"The weighted analyses compared people within {each}, as the match did. They had a "
        "logistic score of their own with a term for each such stratum, and gave the two groups "
        "the same share in every stratum."
    )
    if (lost := findings.lost_with_strata) is not None:
        controls, treated = lost
        yield (
            f"They left out {treated:,.0f} treated and {controls:,.0f} controls, whose stratum had "
            "no one of the other group."
        )


def _of_balance(groups: Groups) -> Iterator[str]:
    sizes = np.abs([row.smds for row in groups.description.covariates])
    before, after = np.fmax.reduce(sizes, axis=(0, 2), initial=np.nan)
    if not np.isnan(after):
        earlier = f", against {before:.3f} before" if np.isfinite(before) else ""
        between = " between any two arms" * groups.has_arms
        yield (
            f"The largest absolute standardised mean difference{between} was then "
            f"{after:.3f}{earlier}."
        )


def _of_an_outcome(outcome: OutcomeFindings, groups: Groups, names: Names) -> Iterator[str]:
    spec, plan, words = outcome.spec, outcome.plan, Phrasing(outcome, names)
    yield (
        f"For {words.name}, we estimated the {words.title} {_model(outcome, groups, names)}. We "
        f"used {_errors(spec, names)}."
    )
    if plan.is_negative_control:
        yield "It was a negative control, which the treatment cannot affect."
    if spec.curves:
        yield from _of_curves(outcome, names)
    analysed = outcome.count(outcome.sample.people.counts).sum()
    if lost := round((groups.counts - groups.unsampled)[1].sum() - analysed, 6):
        has_partners = spec.missing != "skip" and not spec.fields.kind.is_weighted
        partners = ", or whose partners did" if has_partners else ""
        yield f"That left out {people(lost)} who lacked a value{partners}."
    for concern in outcome.set_aside:
        harm = (
            "predicted the outcome perfectly"
            if concern.kind == "outcome separation"
            else "lacked a term"
        )
        terms = f" ({names.listed(concern.columns)})" if concern.columns else ""
        yield (
            f"Its model {harm} for {_few(concern, groups)} with rare values{terms}, too few to "
            "move the estimate."
        )
    for choice, reason in (
        ("The jackknife was chosen", plan.jackknife_because),
        ("No curves were added,", plan.plain_because),
        ("It was not adjusted,", plan.unadjusted_because),
    ):
        if reason:
            yield f"{choice} because {reason}."
    yield from _of_levels(outcome)


def _of_levels(outcome: OutcomeFindings) -> Iterator[str]:
    if count := sum(row["is_unadjusted"] for row in outcome.subgroups):
        yield (
            f"We did not adjust {plural(count, 'subgroup')}, too small for the terms of the model."
        )
    if count := sum(row["estimate"] is None for row in outcome.subgroups):
        yield (
            f"We give no estimate for {plural(count, 'subgroup')} with too few people, events or "
            "follow-up."
        )


def _of_dropout(outcome: OutcomeFindings, groups: Groups, names: Names) -> Iterator[str]:
    spec, leaving = outcome.spec, outcome.plan.leaving
    if not (spec.dropout and outcome.allows_for_dropout):
        return
    terms = _listed(spec.dropout, groups, names)
    start = (
        f"In each group{'' if spec.fields.kind.is_weighted else ', matched or not'}, we modelled"
    )
    if not spec.time:
        lacking = (
            f"The outcome was missing for {people(outcome.count(outcome.sample.unseen).sum())}"
        )
        # Each comparison of arms has a count of its own, which follows what they share.
        who = "Those who lacked the outcome" if names.are_arms else f"{lacking}, who"
        yield (
            f"{who} stayed in the analysis. {start} the chance of having it by logistic regression "
            f"on {terms}. The inverse of that chance, capped at 20, was combined with a linear "
            "regression of the outcome (Robins, Rotnitzky and Zhao 1994)."
        )
        yield from [f"{lacking}."] * names.are_arms
    else:
        yield from _of_censoring(spec, f"{start} censoring by Cox regression on {terms}")
    if leaving:
        yield (
            f"We did so because leaving depended on {leaving.cause} (likelihood-ratio test, "
            f"{as_p_equals(leaving.p_value)})."
        )
    yield "The crude estimate does not allow for drop-out."


def _of_censoring(spec: EffectSpec, start: str) -> Iterator[str]:
    yield (
        f"{start}, whose coefficients could change over the follow-up if a score test found that "
        "they did."
    )
    if spec.horizon is None:
        yield (
            "Time at risk was weighted by the stabilised inverse of the chance of remaining "
            "uncensored (Robins and Finkelstein 2000). That was capped at 20, or lower where one "
            "person could have carried a risk set, and taken as known."
        )
    else:
        yield (
            "A second Cox regression on the same terms modelled each kind of event. Each person's "
            "predicted outcome was then corrected by their own follow-up, weighted by the inverse "
            "of the chance of remaining uncensored, capped at 20 (Robins and Rotnitzky 1992). Both "
            "regressions had a weak ridge penalty, and the standard errors allow for their fits."
        )


def _of_curves(outcome: OutcomeFindings, names: Names) -> Iterator[str]:
    spec, terms = outcome.spec, outcome.curves
    if not terms:
        yield (
            "That regression could gain curves and interactions by forward selection (Friedman "
            "1991), and gained none."
        )
    else:
        listed = curves_listed(terms, names)
        is_weighted = spec.fields.kind.is_weighted
        rows = "without the weights" if is_weighted else "in matched and unmatched people alike"
        errors = "allow for each person's leverage, but " if spec.errors == "sandwich" else ""
        yield (
            f"Forward selection of curves and interactions (Friedman 1991), {rows}, added "
            f"{plural(len(terms), 'term')} to that regression{listed}. The standard errors "
            f"{errors}take those terms as given."
        )
        if spec.fields.imputations:
            yield "Each imputed copy had a selection of its own, and those are the terms of all."
    if outcome.subgroups:
        yield "Each adjusted subgroup had a selection of its own."


def _model(outcome: OutcomeFindings, groups: Groups, names: Names) -> str:
    spec, sample, steps = outcome.spec, outcome.sample, []
    if spec.horizon is not None and not outcome.allows_for_dropout:
        curves = "Aalen-Johansen" if sample.competing else "Kaplan-Meier"
        steps.append(f"from the pseudo-values of weighted {curves} curves")
    if spec.covariates:
        steps.append(
            f"by g-computation with a {'logistic' if sample.is_binary else 'linear'} regression "
            f"on {adjusted_for(spec, groups, names)} in each group"
        )
    steps = steps or [_MODELS.get(spec.measure_name, "from the weighted means")]
    if sample.competing and spec.measure_name in ("hazard_ratio", "rate_ratio"):
        steps.append("with follow-up ending at a competing event")
    return ", ".join(steps)


def _errors(spec: EffectSpec, names: Names) -> str:
    kind = spec.fields.kind
    by = ["matched set"] if kind.has_sets else []
    by += ["person"] if kind.repeats_people else []
    cluster = [names.of(spec.cluster.name)] if spec.cluster else []
    if spec.errors == "jackknife":
        return f"a jackknife over each {(cluster or by or ['person'])[0]} and the t distribution"
    by += cluster
    text = f"standard errors clustered by {in_words(by)}" if by else "robust standard errors"
    text += (
        " (HC3)"
        if spec.is_hc3 and (spec.measure.is_of_rates or not spec.measure.takes_time)
        else ""
    )
    is_wider = spec.population and spec.covariates
    return f"{text}, allowing for the sampling of the covariates" if is_wider else text
