"""The docs' statistical claims, on fewer seeded runs."""

import numpy as np
import pytest

from tests.benchmarks import designs, one_call
from tests.benchmarks.coverage import plain_pairs, simulate
from tests.benchmarks.intervals import NAMES, covers, errors, two_valued
from tests.benchmarks.simulations import EFFECT, coverage, trade_offs
from tests.support.advice import ignores

pytestmark = pytest.mark.deep


@ignores("little data")
@pytest.mark.parametrize("fitted", [False, True])
def test_the_estimate_recovers_a_known_effect_and_the_interval_covers(fitted):
    figures = coverage(600, fitted)
    for name in ("optimal, SD(0.02)", "nearest, SD(0.02), ratio 3", "full"):
        mean, spread, error, share = figures[name]
        assert mean == pytest.approx(EFFECT, abs=0.015)
        assert error == pytest.approx(spread, rel=0.1)
        assert share == pytest.approx(0.95, abs=0.027)  # Three standard errors of 600 runs.
    assert figures["nearest, SD(0.2), replace"][3] > 0.95
    assert figures["optimal, SD(0.2)"][0] == pytest.approx(2.04, abs=0.015)


def test_maximal_leans_and_a_caliper_changes_the_estimand():
    figures = trade_offs(100)
    assert figures["maximal"][0] == figures["optimal"][0]
    leans = [figures[name][1] for name in ("maximal", "optimal", "optimal, penalty = caliper")]
    assert leans == pytest.approx([0.165, 0.040, 0.001], abs=0.005)
    assert figures["optimal, no caliper"][2] - figures["optimal"][2] == pytest.approx(
        0.15, abs=0.02
    )


def test_the_advised_path_covers_for_every_outcome():
    for (_, name), found in errors(1000, 2000, ["penalty"]).items():
        is_wide = name in ("linear, unadjusted", "curved, unadjusted")
        assert 0.93 <= covers(*found) <= (1 if is_wide else 0.97), name


def test_a_caliper_fails_in_a_large_study_and_a_penalty_does_not():
    found = errors(20, 100_000, estimates={"adjusted": ("curved", {"adjust": NAMES})})
    assert covers(*found["caliper", "adjusted"]) < 0.3
    assert covers(*found["penalty", "adjusted"]) >= 0.8


@ignores("row order")
@pytest.mark.parametrize(
    ("ties", "low", "high"), [("first", 0, 0.8), ("spread", 0.93, 1), ("all", 0.93, 1)]
)
def test_ties_on_a_score_with_two_values(ties, low, high):
    assert low <= covers(*two_valued(ties, 400, 300)) <= high


def test_curves_mend_a_wrong_model():
    assert simulate(designs.product, 2000, 40, plain_pairs).covers < 0.3
    assert simulate(designs.product, 2000, 40).covers > 0.85


@pytest.mark.parametrize("case", [one_call.CASES[at] for at in (0, 5, 9, 10)], ids=lambda c: c[0])
def test_study_covers_and_seldom_objects(case):
    """In 150 runs, a coverage of 95% fails once in 500 tries, and one of 80% passes as seldom."""
    covers, objects = np.mean([one_call.one_run(*case, run) for run in range(150)], axis=0)
    assert 0.893 <= covers < 1
    assert objects <= 0.08
