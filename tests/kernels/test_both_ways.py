"""Python and machine code give the same bits. `conftest` compares them in other tests too."""

import ast
import math
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

import dfmatch
from dfmatch import SD, Lipschitz, Mahalanobis
from dfmatch._engine.sorting import sort_rows
from dfmatch._kernels.compiler import decorators, lanes, pacing
from dfmatch._kernels.compiler.pacing import forced
from dfmatch._kernels.statistics.running import running_sums
from tests.engine.test_sorting import SHAPES
from tests.support.both_ways import differences
from tests.support.depth import mostly_thorough
from tests.support.studies import confounded

pytestmark = [pytest.mark.one_way, pytest.mark.filterwarnings("ignore::dfmatch.MatchWarning")]
COVARIATES = ["age", "income", "region", "site"]


def tied(rows, nudge):
    """Few kinds of people, whose incomes differ by `nudge` in the last place or not at all."""
    rng, frame = np.random.default_rng(1), confounded(rows)
    income = (frame["income"] / 30_000).round() + 1 + nudge * rng.integers(0, 3, rows)
    return frame.with_columns(
        age=(pl.col("age") / 10).round(),
        income=income,
        site=pl.format("s{}", pl.int_range(rows) % 11),
        days=rng.integers(1, 40, rows),
        event=pl.col("y") > 6,
    )


FRAMES = {"ties": tied(1100, 0.0), "near ties": tied(1100, 2.0**-51), "close": tied(1100, 1e-9)}
MATCHES = {
    "maximal": lambda m: m.maximal("t", "propensity", caliper=Lipschitz(lambda x, y: x / 50)),
    "optimal": lambda m: m.optimal("t", "propensity", penalty=SD(0.2), scale="logit", seed=1),
    "balanced": lambda m: m.optimal("t", "propensity", balance=COVARIATES, tolerance=0.02),
    "nearest": lambda m: m.nearest("t", "propensity", ratio=2, within={"age": 1}),
    "closest": lambda m: m.group_by("g").nearest("t", "propensity", order="closest"),
    "reuse": lambda m: m.nearest("t", "propensity", replace=True, ties="spread"),
    "full": lambda m: m.full("t", "propensity"),
    "cardinality": lambda m: m.cardinality("t", COVARIATES),
    "nearest by distance": lambda m: m.nearest("t", distance=Mahalanobis(COVARIATES)),
    "optimal by distance": lambda m: m.optimal("t", distance=Mahalanobis(COVARIATES), ratio=2),
    "risk sets": lambda m: m.risk_set("days", event="event", score="propensity", seed=3),
}


def now_and_then(monkeypatch):
    """Each call of a kernel goes one way or the other by chance."""
    rng = np.random.default_rng(0)

    def compiles(pace, *_):
        return pace.cost.microseconds == math.inf or rng.random() < 0.5

    monkeypatch.setattr(pacing.Pace, "compiles", compiles)
    monkeypatch.setattr(decorators, "may_compile", lambda: False)  # Or a compiled one stays so.


@pytest.mark.parametrize("verb", MATCHES)
@pytest.mark.parametrize("kind", mostly_thorough(FRAMES))
def test_a_chain_gives_the_same_pairs(monkeypatch, kind, verb):
    def chain():
        return MATCHES[verb](FRAMES[kind].match.propensity("t", COVARIATES).match)

    compiled = chain()
    with forced(False):
        assert_frame_equal(chain(), compiled, check_exact=True)
    now_and_then(monkeypatch)
    assert_frame_equal(chain(), compiled, check_exact=True)


def test_a_study_gives_the_same_figures():
    frame = confounded(1500).with_columns(t=pl.col("t") | (pl.col("age") < 35))

    def study():
        return frame.match.study("t", COVARIATES[:3], outcomes="y")

    compiled = study()
    with forced(False):
        in_python = study()
    assert_frame_equal(in_python.matched, compiled.matched, check_exact=True)
    assert_frame_equal(in_python.effects, compiled.effects, check_exact=True)


@pytest.mark.parametrize("compiles", [False, True])
@pytest.mark.parametrize("rows", [1031, 4099])
def test_equal_rows_get_equal_scores(compiles, rows):
    with forced(compiles):
        scored = tied(rows, 0.0).match.propensity("t", COVARIATES)
    kinds = scored.group_by(COVARIATES).agg(pl.col("propensity").n_unique(), pl.len())
    assert kinds["len"].max() > 9
    assert kinds["propensity"].max() == 1


@pytest.mark.parametrize("count", [1, 7, 3000])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_sort(shape, count):
    codes = np.random.default_rng(0).integers(0, count, len(SHAPES[shape]), np.int32)
    with forced(False):
        in_numpy = sort_rows(SHAPES[shape], codes, count)
    for first, second in zip(in_numpy, sort_rows(SHAPES[shape], codes, count), strict=True):
        assert (first.dtype, first.tobytes()) == (second.dtype, second.tobytes())


@given(st.lists(st.floats(-1e9, 1e9), max_size=70))
def test_sums_in_lanes_keep_their_order(terms):
    whole = len(terms) // 8 * 8
    sums = [0.0] * 8
    for k, term in enumerate(terms[:whole]):
        sums[k % 8] += term
    for half in (4, 2, 1):
        sums = [sums[k] + sums[k + half] for k in range(half)]
    for term in terms[whole:]:
        sums[0] += term
    assert lanes.total(np.array(terms)) == lanes.lane_sums(np.array(terms)) == sums[0]


def test_the_comparison_sees_one_bit(monkeypatch):
    def nearly(values, starts, backwards, sums):
        sums[:] = np.nextafter(np.cumsum(values), np.inf)

    arguments = np.ones(3), np.array([0, 3], np.int64), False, np.zeros(3)
    assert differences(running_sums, arguments)[1] == []
    monkeypatch.setattr(running_sums, "in_python", nearly)
    assert differences(running_sums, arguments)[1] == ["sums"]


def test_no_kernel_takes_a_power_of_a_variable():
    """Python calls the C library's pow, and numba multiplies. They seldom differ, but they do."""
    powers = [
        f"{path.name}:{node.lineno}"
        for path in (Path(dfmatch.__file__).parent / "_kernels").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.BinOp)
        and isinstance(node.op, ast.Pow)
        and not isinstance(node.left, ast.Constant)
    ]
    assert not powers
