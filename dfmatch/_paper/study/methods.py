"""The sentences of a study's methods that say how it was matched."""

from collections.abc import Hashable
from importlib.metadata import version

from dfmatch._design.matching.optimal.balanced import default_tolerance
from dfmatch._paper.page.design import Design
from dfmatch._paper.page.methods import TARGETS, covariates_of, in_words


def of_the_score(design: Design, empty_rows: int, missing: str) -> list[str]:
    (controls, treated), fields = design.found.phases.before.counts[0], design.describer.fields
    lacking, _ = design.found.rows.whole.rows_with_gaps()
    skipped = design.found.frame.height - int(controls + treated)
    return [
        ((f"We left out {empty_rows:,} empty rows.") if (empty_rows) else ""),
        ((f"We left out {skipped:,} people who lacked a value.") if (skipped) else ""),
        f"The treatment was {design.label(fields.treatment.name)}, and we compared {treated:,.0f} "
        f"people ({design.groups[1]}) with {controls:,.0f} ({design.groups[0]}).",
        "We estimated each person's propensity score (Rosenbaum and Rubin 1983) by logistic "
        f"regression on {covariates_of(design)}, with any squares, products and bends that forward "
        "selection found.",
        (
            (
                "A missing covariate was marked by an indicator, and a number replaced by its mean; "
                f"{lacking:,} matched people had such a gap."
            )
            if (lacking and missing == "indicate")
            else ""
        ),
        f"The score and the estimates were weighted by {design.label(fields.sampling.name)}."
        if fields.sampling
        else "",
    ]


def of_the_match(design: Design, exact: list[Hashable], seed: int) -> list[str]:
    found, (before, after) = design.found, (phase.counts[0] for phase in design.found.phases[:2])
    within = f", within each {in_words(list(map(design.label, exact)))}" if exact else ""
    if found.estimand == "ATE":
        how = (
            f"we put them in sets by optimal full matching (Rosenbaum 1991) on the logit of the "
            f"score{within}. This kept {after.sum():,.0f} of the {before.sum():,.0f} people."
        )
    else:
        group, noun = (1, "treated") if found.estimand == "ATT" else (0, "controls")
        how = (
            f"we matched them in pairs without replacement on the logit of the score{within}, by "
            "optimal matching. A pair was made only if it added less than 0.2 standard deviations "
            "of that logit to the total distance, and each covariate's absolute standardised mean "
            f"difference was held within {default_tolerance(before[group]):.2g}. This matched "
            f"{after[group]:,.0f} of the {before[group]:,.0f} {noun}, and the estimates are about "
            "people like those."
        )
    return [
        f"To estimate {TARGETS[found.estimand]}, {how}",
        f"Ties were broken at random (seed {seed}).",
    ]


def of_the_rest(estimand: str, has_outcomes: bool) -> list[str]:
    weights = "overlap weights (Li, Morgan and Zaslavsky 2018)"
    weights = "inverse probability weights" if estimand == "ATE" else weights
    return [
        (
            (
                "Intervals treat the score as known. For comparison, we give crude estimates, and "
                f"estimates from all the people with {weights}."
            )
            if (has_outcomes)
            else ""
        ),
        f"We used dfmatch {version('dfmatch')}, which builds on the algorithms of Ruzankin "
        "(arXiv 1701.02201).",
    ]
