"""The checks of missing covariates, of drop-out, and of a ratio that changes over time."""

from collections.abc import Iterator

from dfmatch._analysis.diagnostics.hazards import find_trend
from dfmatch._analysis.diagnostics.leaving import SIGNIFICANT
from dfmatch._analysis.figures import as_p_equals
from dfmatch._paper.findings import OutcomeFindings
from dfmatch._paper.groups import Filled, Groups
from dfmatch._paper.names import Names
from dfmatch._paper.words.check import Check

MOST_FILLED = 0.5


def gap_checks(groups: Groups, names: Names) -> Iterator[Check]:
    """A share s of unseen values leaves about s of their bias, and an error is 1 / sqrt(n)."""
    if groups.filled:
        yield _of_filled(groups.filled, groups.counts[0].sum(), names)
        return
    description = groups.description
    has_gap, is_matched = description.rows.whole.has_gap(), description.frame.is_matched
    lacking, total = int((has_gap & is_matched).sum()), int(is_matched.sum())
    finding = f"{description.kind.participle} rows ({lacking / total:.1%}) lack a covariate."
    harm = "Nothing can balance the values that were not seen, so they still confound."
    if groups.skips_gaps and has_gap.any():
        lacking, total = int(has_gap.sum()), len(has_gap)
        finding = f"rows ({lacking / total:.1%}) lack a covariate, and were left out."
        harm = "Those who remain may differ from them in the effect, or in the outcome."
    size = description.sizes[1].effective_sizes().sum(axis=0).min()
    passes = bool(lacking / total <= size**-0.5)
    yield Check("Gaps", passes, f"{lacking:,} of the {total:,} {finding}", harm)


def _of_filled(filled: Filled, total: float, names: Names) -> Check:
    if not filled.people:
        return Check("Gaps", True, f"None of the {total:,.0f} people lack a covariate.")
    worst = max(filled.gaps, key=filled.gaps.__getitem__)
    return Check(
        "Gaps",
        filled.gaps[worst] <= MOST_FILLED * total,
        f"{filled.people:,} of the {total:,.0f} people ({filled.people / total:.1%}) lack a "
        f"covariate, which was imputed. The most gaps, {filled.gaps[worst]:,}, are in "
        f"{names.of(worst)}.",
        "With over half of its values filled, the estimate leans on the model that filled them.",
        "Say so, and repeat the study without that covariate.",
    )


def outcome_checks(outcome: OutcomeFindings, names: Names) -> Iterator[Check]:
    name, leaving = names.of(outcome.plan.name), outcome.plan.leaving
    if leaving and leaving.p_value is not None:
        subject = f"Who {'is censored for' if outcome.spec.time else 'lacks'} {name}"
        finding = f"{subject} does not clearly depend on the covariates"
        if leaving.depends:
            group = names.noun(leaving.group)
            finding = f"{subject} depends on {leaving.cause} among the {group}"
        is_mended = outcome.spec.dropout is not None
        yield Check(
            "Drop-out",
            is_mended or not leaving.depends,
            f"{finding} ({as_p_equals(leaving.p_value)})."
            + " The estimate allows for that." * is_mended,
            "Those who stayed are not like those who left, so the estimate may be biased.",
        )
    if trend := find_trend(outcome.sample):
        passes = trend.p_value >= SIGNIFICANT
        change = "does not clearly change" if passes else "rises" if trend.rises else "falls"
        yield Check(
            "Proportional hazards",
            passes,
            f"The ratio for {name} {change} over the follow-up ({as_p_equals(trend.p_value)}).",
            "One ratio is then an average, which depends on how long people were followed.",
        )
