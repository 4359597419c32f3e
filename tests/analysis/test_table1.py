import re

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal

from dfmatch import MatchError
from tests.support.designs import DESIGNS, ESTIMANDS, NAMES, SCORED, matched_by

COLUMNS = ["treated_before", "control_before", "smd_before"]
COLUMNS += ["treated_after", "control_after", "smd_after"]


def numbers(cell):
    return [float(own) for own in re.findall(r"-?[\d.]+", cell)]


@pytest.mark.parametrize("design", DESIGNS)
def test_agrees_with_balance(backend, design):
    matched, treatment, before = matched_by(design)
    table = backend.call(matched, "table1", treatment, NAMES, before=before)
    balance = matched.match.balance(
        treatment, NAMES, before=before, estimand=ESTIMANDS.get(design, "ATT")
    )
    balance = balance.filter(pl.col("covariate") != "sex=f")
    assert table.columns == ["covariate", *COLUMNS]
    assert table["covariate"].to_list() == ["n", "effective n", *balance["covariate"]]
    assert_allclose(table[2:]["smd_before", "smd_after"], balance["smd_before", "smd_after"])
    for name in (own for own in COLUMNS if not own.startswith("smd")):
        people = float(table[name][0])
        for cell, mean in zip(table[name][2:], balance[f"mean_{name}"], strict=True):
            expected = [mean * people, 100 * mean] if "%" in cell else [mean]
            assert_allclose(numbers(cell)[: len(expected)], expected, atol=0.0501)
    summary = matched.match.summary(treatment, before=before)
    assert int(table["control_after"][0]) == summary["controls"][0]
    assert float(table["control_after"][1]) == pytest.approx(summary["control_ess"][0], abs=0.0501)


def test_cells_gaps_and_labels():
    frame = pl.DataFrame(
        {
            "t": [1, 1, 1, 0, 0],
            "<b>": [0.001, 0.003, None, 0.002, 0.006],
            "z": ["a", "b", None, "b", "b"],
        }
    )
    labels = {"<b>": "$x$", "z=b": "Has b"}
    table = frame.match.table1("t", ["<b>", "z"], missing="indicate", labels=labels)
    assert table["covariate", "treated_before", "control_before"].rows() == [
        ("n", "3", "2"),
        ("effective n", "3", "2"),
        ("$x$", "0.00200 (0.00141)", "0.00400 (0.00283)"),
        ("$x$=missing", "1 (33.3%)", "0 (0.0%)"),
        ("Has b", "1 (50.0%)", "2 (100.0%)"),
        ("z=missing", "1 (33.3%)", "0 (0.0%)"),
    ]
    assert table.select(COLUMNS[3:]).null_count().row(0) == (6, 6, 6)
    with pytest.raises(MatchError, match="labels names 'Z', which is not among"):
        frame.match.table1("t", ["z"], missing="skip", labels={"Z": "z"})


def test_each_stratum_has_its_own_table(backend):
    matched = SCORED.match.group_by("g").optimal("t", "s", keep="all")
    table = backend.call(matched, "table1", "t", ["sex"], by=["g"])
    for (key,), own in table.group_by("g"):
        assert own.drop("g").rows() == matched.filter(g=key).match.table1("t", ["sex"]).rows()


def test_balance_before_any_match(backend):
    found = backend.call(SCORED, "balance", "t", NAMES, by=["g"])
    expected = (
        SCORED.match.group_by("g")
        .optimal("t", "s", keep="all")
        .match.group_by("g")
        .balance("t", NAMES)
    )
    assert_frame_equal(*(own.select("covariate", "^.*_before$") for own in (found, expected)))
    assert np.isnan(found.select("^.*_after$").cast(float).to_numpy()).all()


@pytest.mark.parametrize("verb", ["optimal", "subclass"])
def test_another_prefix_is_not_taken_for_no_match(verb):
    with pytest.raises(MatchError, match="pass the prefix="):
        getattr(SCORED.match, verb)("t", "s", prefix="m_").match.balance("t", NAMES)
