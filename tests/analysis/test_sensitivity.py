import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

from dfmatch import MatchError, MatchWarning
from tests.support.advice import ignores
from tests.support.estimates import rosenbaum
from tests.support.studies import MORE, confounded, nhefs

STUDY = confounded(600)
errors = (MatchError, pl.exceptions.ComputeError)
VALUES = [
    st.integers(0, 1),
    st.integers(0, 4),
    st.sampled_from([0, 0, 0, 0, 3.5]),
    st.integers(-999, 999).map(lambda k: k**3 / 7),
]
SETS = st.sampled_from(VALUES).flatmap(
    lambda own: st.lists(st.lists(own, min_size=2, max_size=7), min_size=1, max_size=12)
)


def as_frame(sets):
    rows = [
        (k == 0, float(value), at, 1 / (len(own) - 1) if k else 1.0)
        for at, own in enumerate(sets)
        for k, value in enumerate(own)
    ]
    return pl.DataFrame(rows, ["t", "y", "match_id", "match_weight"], orient="row")


def test_equals_rs_senmv(backend):
    matched = nhefs().match.nearest("t", "s", caliper=0.01, ratio=2)
    table = backend.call(matched, "sensitivity", "t", "wt82_71", gammas=[1, 1.5, 2])
    # R takes 1 - pnorm(z), which keeps few digits of a tiny p.
    assert table.to_dicts() == [
        pytest.approx(row, rel=1e-8, abs=1e-15) for row in MORE["sensitivity"]
    ]


@ignores("little data")
@given(SETS, SETS, st.sampled_from([1, 1.5, 2, 6]), st.sampled_from([1, -1]))
def test_equals_the_definition(first, second, gamma, sign):
    frame = pl.concat(as_frame(own).with_columns(g=g) for g, own in enumerate((first, second)))
    alternative = "greater" if sign > 0 else "less"
    table = frame.match.group_by("g").sensitivity("t", "y", gammas=[gamma], alternative=alternative)
    expected = [
        rosenbaum([[sign * value for value in own] for own in sets], gamma)
        for sets in (first, second)
    ]
    assert table["p_value"].to_list() == [
        p if p is None else pytest.approx(p, abs=1e-9) for p in expected
    ]


def test_a_huge_outcome_does_not_swamp_the_rest():
    sets = [[k % 5 + 1, k % 3, 0.25 * k, -1e18 * (k == 4)] for k in range(15)]
    assert as_frame(sets).match.sensitivity("t", "y", gammas=[2])["p_value"][0] == pytest.approx(
        rosenbaum(sets, 2)
    )


def test_defaults_and_unmatched_rows(backend):
    everyone = STUDY.match.nearest("t", "age", caliper=1, ratio=2, keep="all")
    table = backend.call(everyone, "sensitivity", "t", "y")
    assert table.columns == ["gamma", "p_value"]
    assert (table["gamma"][0], table["p_value"].is_sorted()) == (1, True)
    assert_frame_equal(table, everyone.drop_nulls("match_id").match.sensitivity("t", "y"))
    assert backend.call(everyone.clear(), "sensitivity", "t", "y", gammas=[2]).rows() == [(2, None)]


def test_skipping_sets(backend):
    matched = STUDY.match.optimal("t", "age")
    holed = matched.with_columns(y=pl.when(~pl.col("t") | (pl.col("match_id") > 9)).then("y"))
    expected = matched.filter(pl.col("match_id") > 9).match.sensitivity("t", "y")
    assert_frame_equal(backend.call(holed, "sensitivity", "t", "y", missing="skip_sets"), expected)


def test_few_sets():
    with pytest.warns(MatchWarning, match="rests on 2 sets whose outcomes differ"):
        as_frame([[1, 0], [2, 0], [1, 1]]).match.sensitivity("t", "y")


@pytest.mark.parametrize(
    ("matched", "options", "message"),
    [
        (lambda m: m.nearest("t", "age", replace=True), {}, "Match without replace=True"),
        (lambda m: m.full("t", "age"), {}, "one treated row in each set"),
        *(
            (lambda m: m.optimal("t", "age"), {"gammas": bad}, "list of finite numbers from 1")
            for bad in (2, [], [0.5], [np.inf], "2")
        ),
        (lambda m: m.optimal("t", "age"), {"alternative": "both"}, "alternative='both' is unknown"),
    ],
)
def test_refusals(backend, matched, options, message):
    with pytest.raises(errors, match=message):
        backend.call(matched(STUDY.match), "sensitivity", "t", "y", **options)
