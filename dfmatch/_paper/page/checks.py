"""What a reader should know of a match, in plain words."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dfmatch._analysis.comparison.description import Description
from dfmatch._analysis.diagnostics.curves import worst_curve
from dfmatch._paper.plots.balance import USUAL_LIMIT
from dfmatch._statistics.balance import outside_overlap
from dfmatch._statistics.normal import normal_cdf
from dfmatch._types import Floats

MOST_DROPPED, MOST_OUTSIDE, MOST_LACKING = 1 / 3, 0.05, 0.1
LEAST_SIZE, MOST_GAP, LEAST_CHANCE = 30, 2, 0.05
FEWEST_DESCRIBED = 5  # The mean of fewer comes too close to showing a person.
_GROUPS = {"ATT": [1], "ATC": [0], "ATE": [1, 0], "ATO": []}  # Whom the estimate is about.


class Check(NamedTuple):
    title: str
    passes: bool
    finding: str
    remedy: str

    @property
    def text(self) -> str:
        return self.finding if self.passes else f"{self.finding} {self.remedy}".strip()


def as_checks(warnings: list[str]) -> list[Check]:
    return [Check("A warning", False, w[0].upper() + w[1:], "") for w in dict.fromkeys(warnings)]


def verdict(listed: list[Check]) -> str:
    if failed := sum(not check.passes for check in listed):
        return f"{failed} of {len(listed)} checks {'needs' if failed == 1 else 'need'} a look"
    return "every check passes"


def checks(
    found: Description,
    names: list[str],
    strata: list[str],
    scores: Floats | None,
    formula: str | None,
) -> list[Check]:
    """With strata, each gives its worst one."""
    places = [((f" in {name}") if (name) else "") for name in strata]
    if not found.phases.after.has_both.any():
        return [Check("Who was dropped", False, f"No one was {_kept(found)}.", "Widen the limits.")]
    with np.errstate(all="ignore"):
        return [
            *_dropped(found, names, places),
            *(() if scores is None else _overlap(found, scores, places)),
            *_balance(found, names, places),
            *_curves(found, formula, places),
            _gaps(found),
            *_sizes(found, places),
            *(() if scores is None else _score_gap(found, scores, places)),
        ]


def _kept(found: Description) -> str:
    return found.frame.fields.participle


def _nouns(found: Description) -> tuple[str, str]:
    return "controls", "cases" if found.frame.fields.has_cases else "treated"


def _largest(values: Floats) -> tuple[int, ...]:
    return tuple(map(int, np.unravel_index(np.nan_to_num(values, nan=-1).argmax(), values.shape)))


def _dropped(found: Description, names: list[str], places: list[str]) -> Iterator[Check]:
    before, _, has_before, _, dropped = found.phases
    for group in _GROUPS[found.estimand] if has_before else ():
        lost = dropped[:, group]
        total, noun = before.counts[:, group].sum(), _nouns(found)[group]
        share = lost.sum() / total
        text = f"The estimate is about all the {total:,.0f} {noun}."
        if lost.any():
            text = (
                f"The estimate is about the {total - lost.sum():,.0f} {noun} who were "
                f"{_kept(found)}: {lost.sum():,.0f} of the {total:,.0f} {noun} ({share:.1%}) were "
                "not."
            )
        if lost.sum() >= FEWEST_DESCRIBED and names and _keeps_sampled_weights(found):
            text += _how_they_differ(found, names, group)
        yield Check(
            "Who was dropped",
            lost.sum() <= MOST_DROPPED * total,
            text,
            f"With over a third left out, it may say little of the {noun} as a whole. Say so"
            + ("." if found.is_weighted else ", or keep more of them with replace=True or full."),
        )


def _keeps_sampled_weights(found: Description) -> bool:
    return found.estimand in ("ATT", "ATC") and found.estimand in found.sets.estimands


def _how_they_differ(found: Description, names: list[str], group: int) -> str:
    """The dropped are those before less those after, in all strata together."""
    covariates = found.covariates
    sums = np.array(
        [np.nan_to_num(row.totals * row.means)[..., group].sum(axis=1) for row in covariates]
    )
    totals = np.array([row.totals[..., group].sum(axis=1) for row in covariates])
    left, kept = totals[:, 0] - totals[:, 1], sums[:, 1] / totals[:, 1]
    dropped = (sums[:, 0] - sums[:, 1]) / np.where(left > 1e-9 * totals[:, 0], left, np.nan)
    scales = np.sqrt([np.nan_to_num(row.scale**2).mean() for row in covariates])
    gaps = np.abs(dropped - kept) / np.where(scales > 0, scales, np.nan)
    (at,) = _largest(gaps)
    if np.isnan(gaps[at]):
        return ""
    form = (
        "z.0%" if covariates[at].variances is None else "z.5g" if abs(kept[at]) < 1e4 else "z,.0f"
    )
    return (
        f" They differ most in {names[at]}: {dropped[at]:{form}}, against {kept[at]:{form}} in the "
        f"{_kept(found)}, a gap of {gaps[at]:.2f} standard deviations."
    )


def _overlap(found: Description, scores: Floats, places: list[str]) -> Iterator[Check]:
    """Only the rows that are still in the match can harm the estimate."""
    before, after = found.phases[:2]
    values = scores[before.rows]
    if not found.phases.has_before or np.isnan(values).all():
        return
    outside, kept = (
        phase.total(
            outside_overlap(scores[phase.rows], phase.codes, before.count, (values, before.codes))
        ).sum(axis=0)
        for phase in (before, after)
    )
    for group in _GROUPS[found.estimand]:
        share = outside[group] / before.counts[:, group].sum()
        yield Check(
            "Overlap",
            kept[group] <= MOST_OUTSIDE * after.counts[:, group].sum(),
            f"{outside[group]:,.0f} of the {_nouns(found)[group]} ({share:.1%}) have a score "
            f"outside the range of the {_nouns(found)[1 - group]}"
            f"{' in their stratum' * any(places)}."
            + ((f" {kept[group]:,.0f} of those are {_kept(found)}.") if (outside[group]) else ""),
            "The data cannot show the effect in them. Leave them out with trim first, and say so.",
        )


def _balance(found: Description, names: list[str], places: list[str]) -> Iterator[Check]:
    if not names:
        return
    sizes = np.abs([covariate.smds[1] for covariate in found.covariates])
    sizes[[covariate.is_implied for covariate in found.covariates]] = np.nan
    (covariate, stratum), large = _largest(sizes), np.count_nonzero(sizes > USUAL_LIMIT)
    size = np.nan_to_num(sizes[covariate, stratum], posinf=np.inf)
    figure = f"{size:.3f}" if size < np.inf else "unbounded, as it parts the groups completely"
    yield Check(
        "Balance",
        not large,
        f"{large:,} of {np.count_nonzero(sizes >= 0):,} standardised mean differences are above "
        f"{USUAL_LIMIT} in the {_kept(found)} groups. The largest is that of "
        f"{names[covariate]}{places[stratum]}: {figure}.",
        f"Pass the covariates to {'weight' if found.is_weighted else 'optimal'} as balance=, or "
        "add terms to the score. Do so before you look at the outcome.",
    )


def _curves(found: Description, formula: str | None, places: list[str]) -> Iterator[Check]:
    worst = worst_curve(found.rows.whole, formula)
    if worst is None:
        return
    alone = 2 * float(normal_cdf(-np.sqrt(worst.statistic)))
    chance = -np.expm1(worst.tried * np.log1p(-alone))  # Sidak's.
    how_often = f"{chance:.0%}" if chance >= 0.01 else "under 1%"
    yield Check(
        "Curves",
        chance >= LEAST_CHANCE,
        f"Of {worst.tried:,} bends, squares and products of the covariates, the one most out of "
        f"balance is {worst.name}{places[worst.stratum]}, by {worst.statistic**0.5:.1f} standard "
        f"errors. Chance alone would leave as much in {how_often} of studies.",
        "The score's model misses a curve, which biases the estimate however small the SMDs are. "
        "Fit the score with curves=True, or add that term to it.",
    )


def _gaps(found: Description) -> Check:
    lacking, rows = found.rows.whole.rows_with_gaps()
    return Check(
        "Gaps",
        lacking <= MOST_LACKING * rows,
        f"{lacking:,} of the {rows:,} {_kept(found)} rows ({lacking / rows:.1%}) lack a covariate.",
        "Nothing can balance the values that were not seen, so they still confound. Impute "
        "them, or repeat the study on the complete rows and compare.",
    )


def _sizes(found: Description, places: list[str]) -> Iterator[Check]:
    after = found.sizes[1]
    sizes = after.effective_sizes()
    stratum, group = _largest(np.where(after.has_both[:, None], 1 / sizes, np.nan))
    yield Check(
        "Effective size",
        sizes[stratum, group] >= LEAST_SIZE,
        f"The smallest is {sizes[stratum, group]:,.1f}, for the "
        f"{after.counts[stratum, group]:,.0f} "
        f"{_kept(found)} {_nouns(found)[group]}{places[stratum]}.",
        f"Under {LEAST_SIZE}, a few people decide the estimate, and its interval may be too "
        "narrow. Pool strata, trim the scores, or "
        + ("weight with estimand='ATO'." if found.is_weighted else "match without replacement."),
    )


def _score_gap(found: Description, scores: Floats, places: list[str]) -> Iterator[Check]:
    before, after = found.phases[:2]
    known = scores[before.rows]
    known = scores[after.rows] if np.isnan(known).all() else known
    known = known[~np.isnan(known)]
    if len(known) < 2:
        return
    means = after.moments(scores).means
    gaps, chance = (
        np.abs(means[:, 1] - means[:, 0]),
        known.std(ddof=1) * np.sqrt((1 / after.sizes.effective_sizes()).sum(axis=1)),
    )
    ratios = np.where(gaps == 0, 0, gaps / chance)
    (at,) = _largest(ratios)
    yield Check(
        "Score gap",
        ratios[at] <= MOST_GAP,
        f"The {_kept(found)} groups' mean scores differ by {gaps[at]:.2g}{places[at]}. That is "
        f"{ratios[at]:.1f} times "
        "what a randomised trial of this size would leave.",
        f"Above {MOST_GAP}, bias may outweigh the standard error, however small the SMDs look. "
        + (
            "Pass the score to weight in balance=, or use estimand='ATO'."
            if found.is_weighted
            else "Use optimal with a penalty and no caliper, a narrower caliper, or more classes."
        ),
    )
