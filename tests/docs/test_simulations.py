"""The docs' statistical claims, on fewer seeded runs."""

import pytest

from tests.benchmarks.simulations import EFFECT, coverage, trade_offs
from tests.support.advice import ignores

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("fitted", [False, True])
@ignores("ratio")
def test_the_estimate_recovers_a_known_effect_and_the_interval_covers(fitted):
    figures = coverage(600, fitted)
    for name in ("optimal, SD(0.02)", "optimal, SD(0.02), ratio 3", "full"):
        mean, spread, error, covers = figures[name]
        assert mean == pytest.approx(EFFECT, abs=0.015)
        assert error == pytest.approx(spread, rel=0.1)
        assert covers == pytest.approx(0.95, abs=0.027)  # Three standard errors of 600 runs.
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
