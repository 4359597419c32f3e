import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

from dfmatch import MatchError
from tests.support.backends import BACKENDS
from tests.support.studies import MORE, STRATA, groups, nhefs, studies


@pytest.mark.parametrize("drop", MORE["trimmed"])
def test_equals_matchit_on_nhefs(backend, drop):
    assert backend.call(nhefs(), "trim", "t", "s", drop=drop).height == 1566 - MORE["trimmed"][drop]


@given(
    studies(),
    STRATA,
    st.sampled_from(["both", "treated", "control"]),
    st.sampled_from([None, (0.25, 0.5)]),
)
def test_equals_the_definition(frame, by, drop, between):
    def is_kept(t, s, g):
        others = between or (frame.filter(g=g) if by else frame).filter(t=not t)["s"].to_list()
        return drop == ("control" if t else "treated") or (
            bool(others) and min(others) <= s <= max(others)
        )

    expected = frame.filter(
        pl.Series([is_kept(*row) for row in frame["t", "s", "g"].rows()], dtype=pl.Boolean)
    )
    for backend in BACKENDS:
        assert_frame_equal(
            backend.call(frame, "trim", "t", "s", by=by, drop=drop, between=between), expected
        )


def test_a_later_filter_and_the_index_change_nothing():
    frame = groups([1, 5, 9], [0, 4, 6])
    assert frame.lazy().match.trim("t", "s").filter("t").collect()["s"].to_list() == [1, 5]
    assert frame.to_pandas().match.trim("t", "s").index.tolist() == [0, 1, 4, 5]


def test_gaps_and_refusals(backend):
    frame = groups([1, None, 3], [1, 3])
    assert backend.call(frame, "trim", "t", "s", missing="skip").height == 4
    for options, message in [
        ({}, "1 missing value"),
        ({"drop": "controls"}, "drop='controls' is unknown"),
        *(
            ({"between": bad}, "lowest and the highest")
            for bad in (0.1, (0.9, 0.1), (0, np.nan), "ab")
        ),
    ]:
        with pytest.raises((MatchError, pl.exceptions.ComputeError), match=message):
            backend.call(frame, "trim", "t", "s", **options)
