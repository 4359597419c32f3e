import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dfmatch._engine import sorting
from dfmatch._kernels.sorting.runs import LONGEST_INSERTION

RNG = np.random.default_rng(0)
ROWS = 20_001
SHAPES = {
    "uniform": RNG.random(ROWS),
    "signed": RNG.normal(size=ROWS) * 10.0 ** RNG.integers(-300, 300, ROWS),
    "tied": RNG.integers(0, 11, ROWS) / 10,
    "zeros": RNG.choice([0.0, -0.0, 5e-324, -5e-324], ROWS),
    "sorted": np.sort(RNG.random(ROWS)),
    "reversed": -np.arange(ROWS, dtype=float),
    "few ulps": 1 + RNG.integers(0, 40, ROWS) * 2.0**-52,
    "denormal": RNG.integers(-99, 99, ROWS) * 5e-324,
    "widest": RNG.uniform(-1, 1, ROWS) * np.finfo(float).max,
    "infinities": np.where(
        RNG.random(ROWS) < 0.5, RNG.choice([-np.inf, np.inf], ROWS), RNG.random(ROWS)
    ),
    "crowds within crowds": 1 + (2.0 ** -RNG.integers(0, 8, (6, ROWS)).cumsum(axis=0)).sum(axis=0),
    # The outliers put all the rest into one bin.
    "long runs": np.append(1 + RNG.integers(0, 3000, ROWS - 2) * 2.0**-52, [-1e308, 1e308]),
    "short runs": np.append(1 + RNG.integers(0, 2**27, ROWS - 2) * 2.0**-52, [-1e308, 1e308]),
}


def check(values, codes, count):
    ordered, rows, starts = sorting.sort_rows(values, codes, count)
    expected = np.lexsort((values, codes))
    np.testing.assert_array_equal(rows, expected)
    np.testing.assert_array_equal(ordered, values[expected])
    np.testing.assert_array_equal(starts, np.searchsorted(codes[expected], np.arange(count + 1)))


@pytest.mark.parametrize("count", [1, 2, 7, 2048, 2049, 70_000])
@pytest.mark.parametrize("shape", SHAPES)
def test_equals_a_stable_lexsort(shape, count):
    check(SHAPES[shape], np.random.default_rng(1).integers(0, count, ROWS, np.int32), count)


@given(
    st.lists(st.floats(allow_nan=False), min_size=1, max_size=40),
    st.sampled_from([0, 5, 4 * LONGEST_INSERTION + 50, 3000, ROWS]),
    st.integers(0, 99),
)
def test_sorts_any_floats(floats, size, seed):
    """The sizes reach insertion sort, the bins and the buckets. Neighbours crowd the bins."""
    rng = np.random.default_rng(seed)
    values = rng.choice(floats, size)
    values = np.where(rng.random(size) < 0.3, np.nextafter(values, 0), values)
    check(values, rng.integers(0, 4, size, np.int32), 4)


def test_nan_is_refused():
    with pytest.raises(ValueError, match="NaN"):
        sorting.sort_rows(np.append(SHAPES["uniform"], np.nan))


@pytest.mark.parametrize("count", [1, 3, 9000])
@pytest.mark.parametrize("threads", [2, 3, 8])
def test_any_number_of_threads_gives_one_order(threads, count, monkeypatch):
    monkeypatch.setattr("polars.thread_pool_size", lambda: threads)
    monkeypatch.setattr("dfmatch._engine.threads.ROWS_WORTH_A_THREAD", 100)
    check(SHAPES["tied"], (SHAPES["uniform"] ** 9 * count).astype(np.int32), count)


def test_sorted_input_is_not_sorted_again(monkeypatch):
    monkeypatch.delattr(sorting, "sort_runs")
    check(SHAPES["sorted"], np.arange(ROWS, dtype=np.int32) % 2, 2)
