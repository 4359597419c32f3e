"""Bad input names its cause and its remedy."""

import datetime as dt
import re

import pandas as pd
import polars as pl
import pytest

import dfmatch
from dfmatch import MatchError

FRAME = pl.DataFrame({"t": [1, 0, 0, 1], "s": [0.1, 0.2, 0.3, 0.4], "g": [1, 1, 2, 2]})
NAN, INF = float("nan"), float("inf")

# Seen from the schema alone: (changed columns, arguments, message).
AT_ONCE = [
    ({"s": ["0,31"] * 4}, {}, "score column 's' is String, not numeric"),
    ({"s": ["0,31"] * 4}, {}, "decimal_comma=True"),
    ({"s": [dt.datetime(2020, 1, 1)] * 4}, {}, "score column 's' is Datetime"),
    ({"s": [True] * 4}, {}, "score column 's' is Boolean"),
    ({"t": [dt.datetime(2020, 1, 1)] * 4}, {}, "treatment column 't' is Datetime"),
    ({"t": ["a", "b"] * 2}, {}, "Pass treated="),
    ({"t": ["a", "b"] * 2}, {"treated": 1}, "treated=1 is not a label"),
    ({}, {"treated": "1"}, "treated='1' is not a label"),
    ({"t": [True] * 4}, {"treated": 2}, "treated=2 is not a label"),
    ({"match_weight": [1] * 4}, {}, "column 'match_weight'. Pass another prefix="),
    ({"match_row": [1] * 4}, {}, "column 'match_row'. Pass another prefix="),
    *(({}, {"caliper": bad}, "caliper must be a number, zero or more") for bad in (-0.1, NAN)),
    *(({}, {"caliper": bad}, "is not a caliper") for bad in ("0.1", True, max)),
    *(({}, {"ratio": bad}, "whole number from 1") for bad in (0, 1.5, True, "2", None, INF, NAN)),
    ({}, {"keep": "both"}, "keep='both' is unknown. Use one of 'matched', 'all'"),
    ({}, {"scale": "probit"}, "scale='probit'"),
    ({}, {"missing": "drop"}, "missing='drop'"),
    ({}, {"seed": 1.5}, "seed must be an integer"),
    ({}, {"prefix": None}, "prefix must be a string"),
    ({}, {"spread": "yes"}, "spread must be True or False"),
]
IN_THE_DATA = [
    ({"s": [0.1, None, NAN, INF]}, {}, "score column 's' has 3 missing values"),
    ({"s": [None] * 4}, {}, "score column 's' has 4 missing values"),
    ({"t": [1, None, 0, 0]}, {}, "treatment column 't' has 1 missing value"),
    ({"t": [1.0, NAN, 0.0, 0.0]}, {}, "missing='skip'"),
    ({"g": ["a", None, "a", "a"]}, {"by": ["g"]}, "stratum column 'g' has 1 missing value"),
    ({"g": [1.0, NAN, INF, 1.0]}, {"by": ["g"]}, "stratum column 'g' has 2 missing values"),
    ({"s": [2**53 + 1, 1, 2, 3]}, {}, "cannot hold exactly, such as 9007199254740993"),
    ({"s": [2**63 - 1, 1, 2, 3]}, {}, "cannot hold exactly"),
    ({"t": [1, 2, 1, 2]}, {}, "holds 1 and 2, not booleans or 0/1"),
    ({"t": ["y", "n"] * 2}, {"treated": "Y"}, "which holds 'y' and 'n'"),
    (
        {"t": ["yes", "no", "no", "yes "]},
        {"treated": "yes"},
        "'no' (2 rows), 'yes' (1 row), 'yes ' (1",
    ),
    ({"t": [0, 1, 2, 2]}, {}, "has 3 labels"),
    *(({"s": [0.5, 0.5, 0.5, s]}, {"scale": "logit"}, f"'s' has {s}") for s in (0.0, 1.0, -2.0)),
]


def changed(columns):
    return FRAME.with_columns(pl.Series(name, values) for name, values in columns.items())


@pytest.mark.parametrize(("columns", "options", "message"), AT_ONCE)
def test_fails_before_any_query_runs(backend, columns, options, message):
    with pytest.raises(MatchError, match=re.escape(message)):
        backend.wrap(changed(columns)).match.maximal("t", "s", **{"caliper": 1, **options})


@pytest.mark.parametrize(("columns", "options", "message"), IN_THE_DATA)
def test_bad_data(backend, columns, options, message):
    # Polars may wrap the error of a lazy query.
    with pytest.raises((MatchError, pl.exceptions.ComputeError), match=re.escape(message)):
        backend.call(changed(columns), "maximal", "t", "s", caliper=1, **options)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("T", "no column 'T'. Did you mean 't'?"),
        (" t", "Did you mean 't'?"),
        ("other", "The columns are: 't', 's', 'g'."),
        (["t"], "treatment must be a column name"),
        (pl.col("t"), "treatment must be a column name"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_unknown_columns(backend, name, message):
    with pytest.raises(MatchError, match=re.escape(message)):
        backend.wrap(FRAME).match.maximal(name, "s", caliper=1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [((), "at least one"), (("G",), "Did you mean 'g'"), (("g", "g"), "duplicated")],
)
def test_bad_keys(backend, keys, message):
    with pytest.raises(MatchError, match=message):
        backend.wrap(FRAME).match.group_by(*keys)


def test_pandas_only_faults():
    frame = FRAME.to_pandas()
    with pytest.raises(MatchError, match="'s' is duplicated"):
        pd.concat([frame, frame[["s"]]], axis=1).match.maximal("t", "s", caliper=1)
    for scores in ([0.1, "x", 0.2, 0.3], [1j] * 4, [2**70, 1, 2, 3]):
        with pytest.raises(MatchError, match="score column 's' has dtype"):
            frame.assign(s=scores).match.maximal("t", "s", caliper=1)


def test_other_faults():
    assert issubclass(MatchError, ValueError)
    with pytest.raises(MatchError, match="not on dict"):
        dfmatch.on({})
    with pytest.raises(MatchError, match="SD caliper must be a number"):
        dfmatch.SD(-1)
    with pytest.raises(MatchError, match="treated='c' is not a label"):
        changed({"t": pl.Series(["a"] * 4, dtype=pl.Enum(["a", "b"]))}).lazy().match.maximal(
            "t", "s", caliper=1, treated="c"
        )
