"""The development guide's new measure, as it stands there."""

import re

import numpy as np
import polars as pl
import pytest

import dfmatch
from dfmatch._analysis.effect.measures import MEASURES, Measure
from tests.support.split import Split
from tests.support.studies import ROOT, confounded


@pytest.fixture
def offered():
    names = {"MEASURES": MEASURES, "Measure": Measure}
    guide = (ROOT / "docs/development.md").read_text("utf-8").partition("## Adding a measure")[2]
    for code in re.findall(r"```py\n(.*?)```", guide, re.DOTALL):
        exec(code, names)
    yield
    del MEASURES["cohens_h"]


@pytest.mark.usefixtures("offered")
@pytest.mark.parametrize("adjust", [None, ["age"]])
@pytest.mark.parametrize("parts", [1, 3])
def test_one_estimator_and_one_line_make_a_measure(adjust, parts):
    scored = confounded(900).match.propensity("t", ["age"])
    matched = scored.match.optimal("t", "propensity").with_columns(
        event=pl.int_range(pl.len()) % 3 == 0
    )
    verbs = dfmatch.on(Split(matched, parts) if parts > 1 else matched)
    found = verbs.effect("t", "event", measure="cohens_h", adjust=adjust)
    plain = matched.match.effect("t", "event", adjust=adjust, details=True).row(0, named=True)
    risks = np.array([plain["mean_treated"], plain["mean_control"]])
    assert found["estimate"].item() == pytest.approx(2 * np.arcsin(np.sqrt(risks)) @ [1, -1])
    slope = 1 / np.sqrt(risks.mean() * (1 - risks.mean()))
    assert found["std_error"].item() == pytest.approx(slope * plain["std_error"], rel=0.02)
