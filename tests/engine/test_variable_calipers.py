import math
import warnings

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dfmatch import Column, Lipschitz, MatchError, Piecewise
from tests.support.calipers import COLUMN, LIPSCHITZ, PIECEWISE, STEEPEST
from tests.support.invariants import match
from tests.support.oracles import algorithm_c, most_pairs
from tests.support.studies import EXACT, RATIOS, STRATA, TENTHS, WIDTHS, groups, simulated, studies

SMALL, LARGE = simulated(60, share=0.5), simulated(3000)
sizes = pytest.mark.parametrize("frame", [SMALL, LARGE], ids=["python", "compiled"])


@given(studies(EXACT), LIPSCHITZ | STEEPEST, RATIOS, STRATA)
def test_algorithms_a_and_c_are_maximal(frame, caliper, ratio, by):
    result = match(frame, "maximal", by, caliper=caliper, ratio=ratio)
    assert len(result.pairs) == most_pairs(frame, caliper, by, ratio)
    assert result.pairs == algorithm_c(frame, caliper, by, ratio)


@given(studies(EXACT), PIECEWISE, RATIOS, STRATA, st.sampled_from([1, 5]))
def test_algorithm_d_is_maximal(frame, caliper, ratio, by, stretch):
    frame = frame.with_columns(s=(pl.col("s") - 0.5) * stretch + 0.5)
    result = match(frame, "maximal", by, caliper=caliper, ratio=ratio)
    assert len(result.pairs) == most_pairs(frame, caliper, by, ratio)


@given(studies(), RATIOS, STRATA)
def test_column_calipers_are_maximal(frame, ratio, by):
    result = match(frame, "maximal", by, caliper=Column("w"), ratio=ratio)
    assert len(result.pairs) == most_pairs(frame, Column("w"), by, ratio)


@pytest.mark.parametrize("calipers", [WIDTHS, LIPSCHITZ, PIECEWISE, COLUMN], ids=range(4))
@given(st.data(), studies(EXACT), st.sampled_from([2, 3, 5]), STRATA)
def test_spread_has_the_most_pairs_and_the_most_treated(calipers, data, frame, ratio, by):
    caliper = data.draw(calipers)
    result = match(frame, "maximal", by, caliper=caliper, ratio=ratio, spread=True)
    assert len(result.pairs) == most_pairs(frame, caliper, by, ratio)
    assert len(result.treated) == most_pairs(frame, caliper, by)


@pytest.mark.parametrize(
    ("verb", "options"),
    [
        ("maximal", {"spread": True}),
        ("optimal", {}),
        ("nearest", {"rematch": True}),
        ("nearest", {"order": "closest"}),
    ],
)
@given(studies([TENTHS]), st.sampled_from([0.1, 0.2, 0.3]))
def test_rounding_at_slope_one_is_no_breach_and_never_gives_a_bad_pair(verb, options, frame, base):
    caliper = Lipschitz(lambda x, y: base + abs(x - 0.5))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*on the caliper's edge")
        result = match(frame, verb, caliper=caliper, ratio=2, **options)
    assert len(result.pairs) <= most_pairs(frame, caliper, ratio=2)


@sizes
@pytest.mark.parametrize(
    ("caliper", "message"),
    [
        (
            Piecewise(lambda x, y: 0.2 if x < 0.5 else 0.199, [0.5]),
            r"jumps down.*0\.2 to 0\.199.*0\.5,",
        ),
        (
            Piecewise(lambda x, y: 0.2 if y <= 0.5 else 0.199, (), [0.5]),
            "jumps down.*control score",
        ),
        (Lipschitz(lambda x, y: 0.3 if x < 0.5 else 0.0), "jumps down"),
        (Lipschitz(lambda x, y: 1.001 * y), "rises too steeply.*control_breaks"),
        (Piecewise(lambda x, y: 0.3 * (x > 0.7), [0.2]), r"jumps up.*0\.0 to 0\.3"),
        (Lipschitz(lambda x, y: x - 0.5), r"gives width -0\.\d+ at treated score 0\.\d+"),
        (Lipschitz(lambda x, y: math.nan), "gives width nan"),
        (Lipschitz(lambda x, y: 1 / (x - x)), "failed at treated score.*ZeroDivisionError"),
        (Lipschitz(lambda x, y: None), "must return a number"),
    ],
)
def test_breaches_are_refused_with_their_values(frame, caliper, message):
    with pytest.raises(MatchError, match=message):
        frame.match.maximal("t", "s", caliper=caliper)


def test_a_small_jump_between_neighbours_shows_in_a_large_frame():
    caliper = Lipschitz(lambda x, y: 0.01 if x < 0.5 else 0.0099)
    with pytest.raises(MatchError, match="jumps down"):
        simulated(200_000).match.maximal("t", "s", caliper=caliper)


def test_a_fault_that_only_the_kernel_meets_is_raised():
    x, y = LARGE.match.nearest("t", "s").match.pairs("t").select("s_treated", "s_control").row(5)
    with pytest.raises(MatchError, match="gives width -1"):
        LARGE.match.nearest("t", "s", caliper=Lipschitz(lambda a, b: -1 if (a, b) == (x, y) else 9))


@pytest.mark.parametrize(("verb", "options"), [("optimal", {}), ("nearest", {"rematch": True})])
def test_other_verbs_that_rest_on_the_conditions_check_them(verb, options):
    with pytest.raises(MatchError, match="too steeply"):
        getattr(SMALL.match, verb)("t", "s", caliper=Lipschitz(lambda x, y: 3 * x), **options)


def test_a_function_need_not_be_defined_at_breaks_beyond_the_data():
    caliper = Piecewise(lambda x, y: [0.01, 0.02][int(2 * x)], [0, 0.5, 1, math.inf])
    assert len(match(SMALL, "maximal", caliper=caliper).pairs) == most_pairs(SMALL, caliper)


def test_column_widths_matter_only_for_treated_rows():
    frame = groups([0.5, 0.9], [0.6, 0.9]).with_columns(w=pl.Series([0.1, None, None, -1]))
    assert match(frame, "maximal", caliper=Column("w"), missing="skip").pairs == [(0, 2)]
    with pytest.raises(MatchError, match="caliper column 'w' has 1 missing value"):
        frame.match.maximal("t", "s", caliper=Column("w"))
    with pytest.raises(MatchError, match="negative width for a treated row: -0.5"):
        frame.fill_null(-0.5).match.nearest("t", "s", caliper=Column("w"))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Lipschitz(0.1), "fn must be a function"),
        (lambda: Lipschitz(lambda x: x), "fn must be a function"),
        (lambda: Piecewise(max, 0.5), "treated_breaks must be a list"),
        (lambda: Piecewise(max, (), [np.nan]), "control_breaks must be a list"),
    ],
)
def test_bad_caliper_objects(make, message):
    with pytest.raises(MatchError, match=message):
        make()
