"""The sentences that give the estimates."""

from collections.abc import Iterator
from itertools import chain
from textwrap import fill

from dfmatch._analysis.figures import as_figure, as_p_equals, capitalised, rounding_error
from dfmatch._paper.findings import Analysis, Findings
from dfmatch._paper.groups import EVERYONE, TARGET_GROUPS
from dfmatch._paper.names import in_words
from dfmatch._paper.words.check import Check, verdict
from dfmatch._paper.words.limitations import limitation
from dfmatch._paper.words.phrasing import Phrasing

_MOST_UNSEEN = 0.05  # If the match drops more, the result also gives the effect in everyone.
UNCORRECTED = "The p-values and intervals are not corrected for the several comparisons."


def summary(findings: Findings, checks: list[Check]) -> str:
    lines = [who(findings), *results(findings)]
    failed = [check for check in checks if not check.passes]
    passed = dict.fromkeys(check.title.lower() for check in checks if check.passes)
    if failed:
        lines += [f"{verdict(checks).capitalize()}.", *(f"- {c.title}: {c.text}" for c in failed)]
    if passed:
        lines.append(f"{'These pass' if failed else 'Every check passes'}: {in_words(passed)}.")
    return "\n".join(fill(line, 96, subsequent_indent="  ") for line in lines)


def who(findings: Findings) -> str:
    groups, names = findings.groups, findings.names.groups
    (before, after), description = groups.counts, groups.description
    average = f", on average over {groups.copies} imputed copies" if groups.copies > 1 else ""
    if description.kind.is_weighted:
        sizes = description.sizes[1].effective_sizes().sum(axis=0)
        if groups.has_arms:
            arms = (f"{count:,.0f} ({name})" for count, name in zip(after, names, strict=True))
            effective = in_words(f"{size:,.0f}" for size in sizes)
            return f"Weighted {in_words(arms)}, with effective sizes of {effective}{average}."
        return (
            f"Weighted {after[1]:,.0f} ({names[1]}) and {after[0]:,.0f} ({names[0]}), with "
            f"effective sizes of {sizes[1]:,.0f} and {sizes[0]:,.0f}{average}."
        )
    # In risk sets, a control may be a case later, and so is not among the controls before.
    has_totals = description.has_before and not description.kind.has_cases
    totals = [f" of {total:,.0f}" * has_totals for total in before]
    counts = [f"{after[at]:,.0f}{totals[at]} ({names[at]})" for at in (1, 0)]
    return f"Matched {counts[0]} with {counts[1]}{average}."


def results(findings: Findings) -> Iterator[str]:
    """A paragraph for each estimate."""
    firsts = findings.comparisons[0].in_time
    for compared, outcome in chain(*findings.measures):
        words = Phrasing(outcome, compared.names)
        if outcome.within_sets:
            yield _within_sets(outcome.within_sets, words.name)
        for analysis in outcome.main:
            sentences = *_estimate(words, analysis), *_in_everyone(words, compared)
            is_first = analysis is outcome.main[0] and any(outcome is own for own in firsts)
            yield " ".join(filter(None, [*sentences, words.events * is_first]))
    yield from [UNCORRECTED] * bool(findings.pairs and findings.measures)


def _within_sets(analysis: Analysis, name: str) -> str:
    error = rounding_error(analysis.estimate, analysis.std_error, True)
    value, low, high = (as_figure(own, error) for own in analysis[2:3] + analysis[4:6])
    return (
        f"Within the sets, each unit of {name} multiplies the odds of being a case by {value} (95% "
        f"interval {low} to {high}; {as_p_equals(analysis.p_value)}). That is by conditional "
        "logistic regression, with no other term, and is the estimate for a case-control study."
    )


def _estimate(words: Phrasing, analysis: Analysis) -> Iterator[str]:
    outcome, (controls, treated) = words.outcome, words.names.groups
    name = words.name + " (a negative control)" * outcome.plan.is_negative_control
    stratum = words.names.of_stratum(analysis.stratum)
    start = f"{name}, in {stratum}:" if stratum else f"{name}:"
    if analysis.estimate is None:
        yield (
            f"{start} there is no estimate of the {words.title}{words.names.comparison}. The "
            "checks say why."
        )
        return
    yield (
        f"{start} the {words.measure}, {treated} against {controls}, is {words.estimate(analysis)}."
    )
    if means := words.means(analysis):
        goes_on = outcome.spec.measure.is_of_time and outcome.sample.competing
        yield (
            f"The {words.kind_of_mean} is {means[0]} against {means[1]}"
            f"{', which counts the time after a competing event' if goes_on else ''}."
        )


def _in_everyone(words: Phrasing, findings: Findings) -> Iterator[str]:
    groups, strata = findings.groups, findings.strata
    estimand, further = groups.description.estimand, words.outcome.further
    total = (groups.counts - groups.unsampled)[0, TARGET_GROUPS[estimand]].sum()
    if not (further and groups.dropped[TARGET_GROUPS[estimand]].sum() > _MOST_UNSEEN * total):
        return
    analysis, null_because, concerns = further[0]
    everyone = f"all the {total:,.0f} {EVERYONE[estimand]}"
    if analysis.estimate is None:
        yield (
            "The data cannot tell the effect in "
            f"{everyone}{': ' * bool(null_because)}{null_because}."
        )
    else:
        figures = words.estimate(analysis, with_time=False)
        if strata and (kept := strata.people[TARGET_GROUPS[estimand]].sum()) < total - 0.5:
            everyone = f"the {kept:,.0f} {EVERYONE[estimand]} whose stratum has both groups"
        yield f"That is in those who were matched. In {everyone}, by weighting, it is {figures}."
    yield from (capitalised(limitation(concern, words.names)) for concern in concerns)
