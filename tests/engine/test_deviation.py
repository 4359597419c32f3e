import statistics

import numpy as np
import pytest

from dfmatch._engine.deviation import standard_deviation

RNG, ROWS = np.random.default_rng(0), 140_001
SHAPES = {
    "normal": RNG.normal(size=ROWS),
    "far from zero": 1e9 + RNG.random(ROWS),
    "one outlier": np.append(RNG.random(ROWS - 1), 1e12),
    "huge": RNG.normal(size=ROWS) * 1e306,
    "tiny": RNG.normal(size=ROWS) * 1e-290,
    "constant": np.full(ROWS, 0.1),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_is_exact_to_rounding_in_any_order_on_any_threads(shape, monkeypatch):
    scores = SHAPES[shape]
    largest = np.abs(scores).max()
    found = standard_deviation(scores, largest)
    assert found == pytest.approx(
        statistics.stdev(scores.tolist()), rel=1e-12, abs=largest * 2e-16 * (shape == "constant")
    )
    monkeypatch.setattr("polars.thread_pool_size", lambda: 3)
    monkeypatch.setattr("dfmatch._engine.threads.ROWS_WORTH_A_THREAD", 100)
    assert standard_deviation(np.sort(scores), largest) == found
