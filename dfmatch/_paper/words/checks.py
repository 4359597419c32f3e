"""What a reader should know of a match, in plain words."""

from collections.abc import Iterator

import numpy as np

from dfmatch._analysis.diagnostics.curves import worst_curve
from dfmatch._analysis.diagnostics.groups import (
    below_each_arm,
    expected_outside,
    how_the_dropped_differ,
    one_sided_regions,
    outside_the_others,
    place_of_largest,
    score_gaps,
)
from dfmatch._analysis.figures import capitalised
from dfmatch._paper.findings import Findings
from dfmatch._paper.groups import MOST_OUTSIDE_FOR_WEIGHTS, TARGET_GROUPS, Groups
from dfmatch._paper.names import Names
from dfmatch._paper.plan import Plan
from dfmatch._paper.plots.balance import USUAL_LIMIT
from dfmatch._paper.words.check import Check
from dfmatch._paper.words.effects import drift_check, negative_control_check
from dfmatch._paper.words.gaps import gap_checks, outcome_checks
from dfmatch._paper.words.limitations import placed_limitation

MOST_DROPPED, MOST_OUTSIDE, MOST_ONE_SIDED = 1 / 3, 0.05, 0.02
LEAST_SIZE, MOST_GAP, LEAST_CHANCE = 30, 2, 0.05
MOST_BY_CHANCE = 0.25  # Of an SMD. Past this, a regression cannot be trusted to mend it.
FEWEST_DESCRIBED = 5  # The mean of fewer comes too close to showing a person.


@np.errstate(all="ignore")
def checks(plan: Plan, findings: Findings) -> list[Check]:
    """With strata, each gives its worst one."""
    groups, advice = findings.groups, plan.design.advice(findings.groups)
    listed = [Check("Who was dropped", False, f"No one was {_kept(groups)}.")]
    if findings.pairs:
        listed = list(_of_arms(findings))
    elif groups.description.phases.after.has_both.any():
        listed = [check for make in CHECKS for check in make(groups, findings.names)]
        listed += dict.fromkeys(_of_the_outcomes(findings))  # Two measures may find the same.
    return [
        check._replace(remedy=check.remedy or advice.get(check.title, "")) for check in listed
    ] + [
        Check(
            capitalised(concern.kind),
            False,
            capitalised(concern.finding),
            "",
            concern.remedy,
            placed_limitation(concern, findings.names),
        )
        for concern in findings.concerns
    ]


def _of_arms(findings: Findings) -> Iterator[Check]:
    groups, names = findings.groups, findings.names
    yield from _overlap_of_arms(groups, names)
    for make in (_overlap, _balance, _curves, _score_gap):
        for pair in findings.pairs:
            yield from (_of_a_pair(check, pair.names) for check in make(pair.groups, pair.names))
    yield from (*gap_checks(groups, names), *_sizes(groups, names))
    for pair in findings.pairs:
        yield from (_of_a_pair(own, pair.names) for own in dict.fromkeys(_of_the_outcomes(pair)))


def _of_a_pair(check: Check, names: Names) -> Check:
    start = f"This is for {names.groups[1]} against {names.groups[0]}."
    for_readers = check.for_readers and f"{start} {check.for_readers}"
    return check._replace(finding=f"{start} {check.finding}", for_readers=for_readers)


def _overlap_of_arms(groups: Groups, names: Names) -> Iterator[Check]:
    """Each arm must stand for everyone, and not only for the reference."""
    if groups.arm_scores is None or groups.description.estimand != "ATE":
        return
    shares, usual = below_each_arm(groups.description.phases, groups.arm_scores)
    most = MOST_OUTSIDE_FOR_WEIGHTS
    is_luck = (most < shares) & (shares <= 2 * most) & (usual <= most)
    at = int(np.where(is_luck, most, shares).argmax())
    yield Check(
        "Overlap",
        bool(shares[at] <= most or is_luck[at]),
        f"{shares[at]:.1%} of all the people have a lower score for {names.groups[at]} than anyone "
        "in that arm."
        + f" That is partly chance: the scores imply {usual[at]:.1%}." * bool(is_luck[at])
        + " No other arm has a larger share." * bool(shares[at] == shares.max()),
        "The data cannot show what that arm would do in them.",
    )


def _of_the_outcomes(findings: Findings) -> Iterator[Check]:
    for outcome in findings.outcomes:
        yield from drift_check(outcome, findings.groups, findings.names)
        yield from outcome_checks(outcome, findings.names)
        yield from negative_control_check(outcome, findings.names)


def _kept(groups: Groups) -> str:
    return groups.description.kind.participle


def _noun(groups: Groups, names: Names, group: int) -> str:
    return names.noun(group, "cases" if groups.description.kind.has_cases else "treated")


def _place(groups: Groups, names: Names, stratum: int) -> str:
    return f" in {names.of_stratum(name)}" if (name := groups.strata[stratum]) else ""


def _dropped(groups: Groups, names: Names) -> Iterator[Check]:
    description, kept = groups.description, _kept(groups)
    for group in TARGET_GROUPS[description.estimand] if description.has_before else ():
        lost, total = groups.dropped[group], (groups.counts - groups.unsampled)[0, group]
        noun = _noun(groups, names, group)
        sampled = f"{noun} with a sampling weight above 0" if groups.unsampled[0, group] else noun
        text = f"The estimate is about all the {total:,.0f} {sampled}."
        if lost:
            text = (
                f"The estimate is about the {total - lost:,.0f} {noun} who were {kept}: "
                f"{lost:,.0f} of the {total:,.0f} {sampled} ({lost / total:.1%}) were not."
            )
        # Only then do the weights after matching describe the same people as those before.
        is_plain = description.estimand in {"ATT", "ATC"} & set(description.sets.estimands)
        is_described = is_plain and lost >= FEWEST_DESCRIBED and description.covariates
        if is_described and (most := how_the_dropped_differ(description, group)):
            row = description.covariates[most.covariate]
            form = "z.0%" if row.variances is None else "z.5g" if abs(most.kept) < 1e4 else "z,.0f"
            text += (
                f" They differ most in {names.of_row(row)}: {most.dropped:{form}}, against "
                f"{most.kept:{form}} in the {kept}, a gap of {most.gap:.2f} standard deviations."
            )
        harm = f"With over a third left out, it may say little of the {noun} as a whole."
        yield Check("Who was dropped", lost <= MOST_DROPPED * total, text, harm)


def _overlap(groups: Groups, names: Names) -> Iterator[Check]:
    listed = list(_overlap_of_scores(groups, names))
    for region in one_sided_regions(groups.description)[:1]:
        if region.share > MOST_ONE_SIDED:
            is_level = region.relation == "="
            value = names.of_level(region.column, region.value) if is_level else region.value
            place = f"{names.of(region.column)} {region.relation} {value}"
            finding = (
                f"{region.people:,} of the {_kept(groups)} {_noun(groups, names, region.group)} "
                f"({region.share:.1%} of their weight) have {place}, and none of the "
                f"{_kept(groups)} {_noun(groups, names, 1 - region.group)} do."
            )
            findings = " ".join([finding, *(check.finding for check in listed)])
            failing = " ".join([finding, *(own.finding for own in listed if not own.passes)])
            harm = "The groups cannot be alike there, however small the SMDs are."
            remedy = f"Leave out everyone with {place}, start again, and say so."
            listed = [Check("Overlap", False, findings, harm, remedy, f"{failing} {harm}")]
    yield from listed


def _overlap_of_scores(groups: Groups, names: Names) -> Iterator[Check]:
    """Only the rows that are still in the match can harm the estimate."""
    if groups.scores is None or not groups.has_scores_before:
        return
    outside, kept = outside_the_others(groups.description.phases, groups.scores) / groups.copies
    before, after = groups.counts
    is_weighted = groups.description.kind.is_weighted
    most = MOST_OUTSIDE_FOR_WEIGHTS if is_weighted else MOST_OUTSIDE
    for group in TARGET_GROUPS[groups.description.estimand]:
        share, luck = kept[group] / after[group], ""
        # The few of the other group at that end make this share jump from one sample to the next.
        if is_weighted and groups.description.estimand == "ATE" and most < share <= 2 * most:
            phases = groups.description.phases
            usual = expected_outside(phases, groups.scores, group) / groups.copies / before[group]
            luck = f" That is partly chance: the scores imply {usual:.1%}." if usual <= most else ""
        is_matched = outside[group] and not is_weighted
        yield Check(
            "Overlap",
            share <= most or bool(luck),
            f"{outside[group]:,.0f} of the {_noun(groups, names, group)} "
            f"({outside[group] / before[group]:.1%}) have a score outside the range of the "
            f"{_noun(groups, names, 1 - group)}{' in their stratum' if any(groups.strata) else ''}."
            + (f" {kept[group]:,.0f} of those are {_kept(groups)}." if is_matched else "")
            + luck,
            "The data cannot show the effect in them.",
        )


def _balance(groups: Groups, names: Names) -> Iterator[Check]:
    if not (rows := groups.shown.covariates):
        return
    sizes = np.abs([row.smds[1] for row in rows])
    (at, stratum), large = place_of_largest(sizes), np.count_nonzero(sizes > USUAL_LIMIT)
    size = np.nan_to_num(sizes[at, stratum], posinf=np.inf)
    figure = f"{size:.3f}" if size < np.inf else "unbounded, as it parts the groups completely"
    # Several arms cannot be balanced exactly, and have many more chances to differ.
    chance = 2 * np.sqrt((1 / groups.description.sizes[1].effective_sizes()[stratum]).sum())
    is_luck = bool(large and groups.comparisons > 1 and size <= min(chance, MOST_BY_CHANCE))
    luck = f" A randomised trial of this effective size could leave {chance:.2f}." * is_luck
    yield Check(
        "Balance",
        not large or is_luck,
        f"{large:,} of {np.count_nonzero(sizes >= 0):,} standardised mean differences are above "
        f"{USUAL_LIMIT} in the {_kept(groups)} groups. The largest is that of "
        f"{names.of_row(rows[at])}{_place(groups, names, stratum)}: {figure}.{luck}",
        "What is out of balance can still confound the estimate.",
    )


def _curves(groups: Groups, names: Names) -> Iterator[Check]:
    if worst := worst_curve(groups.description.rows.whole, groups.formula, groups.scores):
        chance = worst._replace(tried=worst.tried * groups.comparisons).chance
        how_often = f"{chance:.0%}" if chance >= 0.01 else "under 1%"
        somewhere = ", in one comparison or another" * (groups.comparisons > 1)
        place = (
            " in one imputed copy" if groups.copies > 1 else _place(groups, names, worst.stratum)
        )
        yield Check(
            "Curves",
            chance >= LEAST_CHANCE,
            f"Of {worst.tried:,} bends, squares and products of the covariates, the one most out "
            f"of balance is {names.of_term(worst.name)}{place}, by "
            f"{worst.statistic**0.5:.1f} standard errors. Chance alone would leave as much in "
            f"{how_often} of studies{somewhere}.",
            "A curve that is out of balance biases the estimate, however small the SMDs are.",
            for_readers=(
                f"The groups still differ in {names.of_term(worst.name)}{place}, by more than "
                "chance would leave. If the outcome depends on that curve, the estimate may be "
                "biased."
            ),
        )


def _sizes(groups: Groups, names: Names) -> Iterator[Check]:
    after = groups.description.sizes[1]
    sizes = after.effective_sizes()
    stratum, group = place_of_largest(np.where(after.has_both[:, None], 1 / sizes, np.nan))
    yield Check(
        "Effective size",
        sizes[stratum, group] >= LEAST_SIZE,
        f"The smallest is {sizes[stratum, group]:,.1f}, for the "
        f"{after.counts[stratum, group]:,.0f} {_kept(groups)} {_noun(groups, names, group)}"
        f"{_place(groups, names, stratum)}.",
        f"Under {LEAST_SIZE}, a few people decide the estimate, and its interval may be too "
        "narrow.",
    )


def _score_gap(groups: Groups, names: Names) -> Iterator[Check]:
    if groups.scores is not None and (both := score_gaps(groups.description.phases, groups.scores)):
        copies = groups.description.copies
        gaps, ratios = map(copies.mean, both) if copies else both
        (at,) = place_of_largest(ratios)
        yield Check(
            "Score gap",
            ratios[at] <= MOST_GAP,
            f"The {_kept(groups)} groups' mean scores differ by "
            f"{gaps[at]:.2g}{_place(groups, names, at)}. That is {ratios[at]:.1f} times what a "
            "randomised trial of this size would leave.",
            f"Above {MOST_GAP}, bias may outweigh the standard error, however small the SMDs look.",
        )


CHECKS = _dropped, _overlap, _balance, _curves, gap_checks, _sizes, _score_gap
