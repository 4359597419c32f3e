"""The checks of whom an estimate is about, and of an outcome that should show no effect."""

from collections.abc import Iterator

from dfmatch._analysis.diagnostics.drift import find_drift
from dfmatch._paper.findings import OutcomeFindings
from dfmatch._paper.groups import TARGET_GROUPS, Groups
from dfmatch._paper.names import Names
from dfmatch._paper.words.check import Check
from dfmatch._paper.words.phrasing import Phrasing

MOST_DRIFT, LEAST_EVIDENCE = 0.4, 2.5  # In the estimate's standard errors, and in its own.


def drift_check(outcome: OutcomeFindings, groups: Groups, names: Names) -> Iterator[Check]:
    description, error = groups.description, outcome.main[0].std_error
    group, *others = TARGET_GROUPS[description.estimand] or [0, 1]
    if others or not (description.has_before and groups.dropped[group] and error):
        return
    if description.kind.has_cases or outcome.plan.is_negative_control:
        return
    if drift := find_drift(outcome.sample, description.rows.whole, groups.formula, group):
        size, noun = abs(drift.shift), ("controls", "treated")[group]
        yield Check(
            "Drift",
            bool(size <= MOST_DRIFT * error or size <= LEAST_EVIDENCE * drift.error),
            f"For {names.of(outcome.plan.name)}, the covariates predict that the "
            f"{Phrasing(outcome, names).title} is {size / error:.1f} standard errors "
            f"{'higher' if drift.shift > 0 else 'lower'} in all the {noun} than in those who were "
            f"analysed. That shift is {size / drift.error:.1f} times its own error.",
            f"The estimate holds for those who were analysed, and not for all the {noun}.",
        )


def negative_control_check(outcome: OutcomeFindings, names: Names) -> Iterator[Check]:
    main, spec = outcome.main[0], outcome.spec
    if not outcome.plan.is_negative_control or main.conf_low is None or main.conf_high is None:
        return
    yield Check(
        "Negative control",
        main.conf_low <= spec.measure.is_ratio <= main.conf_high,
        f"The treatment cannot affect {names.of(outcome.plan.name)}, for which the "
        f"{Phrasing(outcome, names).title} is "
        f"{Phrasing(outcome, names).estimate(main, with_time=False)}.",
        "So the groups seem to differ in something that is not among the covariates, which may "
        "bias the other estimates too.",
        "Look for that confounder and add it. Otherwise report this beside the result.",
    )
