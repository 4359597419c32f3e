"""No verb counts imputed copies as people without saying so."""

from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import polars as pl
import pytest
from scipy.special import expit

from dfmatch import MatchError, MatchWarning


@cache
def matched_stack():
    rng = np.random.default_rng(0)
    x, age = rng.standard_normal((2, 600))
    t, ill = rng.random((2, 600)) < expit(x - 0.7)
    known = np.where(rng.random(600) < 0.2, np.nan, x)
    people = pl.DataFrame({"t": t, "x": known, "age": age, "ill": ill, "site": np.arange(600) % 2})
    stack = people.match.impute(["x", "age"], using=["t", "ill"], copies=4, name="m")
    scored = stack.match.group_by("m").propensity("t", ["x", "age"])
    by_site = scored.match.group_by("m", "site")
    return by_site.optimal("t", "propensity", caliper=0.05, seed=0, keep="all")


def unmatched(frame):
    return frame.select(name for name in frame.columns if not name.startswith("match_"))


CALLS = {
    "conditional": lambda frame: frame.match.conditional("ill", ["t"]),
    "table1": lambda frame: frame.match.table1("t", ["x"]),
    "table1 before a match": lambda frame: unmatched(frame).match.table1("t", ["x"]),
    "balance": lambda frame: frame.match.balance("t", ["x"]),
    "summary": lambda frame: frame.match.summary("t"),
    "plot": lambda frame: plt.close(frame.match.plot.scores("t", "propensity").figure),
    "report": lambda frame: frame.match.report("t", "propensity", ["x"]),
    "study": lambda frame: unmatched(frame).match.study("t", ["x"], method="weight"),
}


@pytest.mark.parametrize("verb", CALLS)
def test_each_verb_warns(verb):
    with pytest.warns(MatchWarning, match="'imputation' seems to number 4 stacked copies"):
        CALLS[verb](matched_stack().rename({"m": "imputation"}))


def test_a_study_says_so_once_and_sensitivity_advises_what_it_can_take():
    stack = matched_stack().rename({"m": "imputation"})
    with pytest.warns(MatchWarning, match="stacked copies") as caught:
        unmatched(stack).match.study("t", ["x"], outcomes=["age", "ill"], method="weight")
    assert len(caught) == 1
    with pytest.warns(MatchWarning, match="Take one copy at a time"):
        stack.match.sensitivity("t", "age")


@pytest.mark.parametrize("name", [".imp", "imp_id", "Imputation_", "_mi_m", "copy number"])
def test_the_usual_names(name):
    with pytest.warns(MatchWarning, match="stacked copies"):
        CALLS["table1"](matched_stack().rename({"m": name}))


@pytest.mark.parametrize("name", ["mi", "MI", "imputed", "impact"])
def test_other_names_are_no_copies(name):
    assert CALLS["table1"](matched_stack().rename({"m": name})).height


@pytest.mark.parametrize("keys", [[], ["site"]])
def test_conditional_pools_by_rubins_rules(backend, keys):
    stack, terms = matched_stack(), ["t", "age"]
    each = stack.match.group_by([*keys, "m"]).conditional("ill", terms)
    logs = pl.col("estimate").log()
    expected = each.group_by(*keys, "term", maintain_order=True).agg(
        logs.mean().exp(), ((pl.col("std_error") ** 2).mean() + 1.25 * logs.var()).sqrt()
    )
    if keys:
        found = stack.match.group_by(keys).conditional("ill", terms, imputations="m")
    else:
        found = backend.call(stack, "conditional", "ill", terms, imputations="m")
    assert found[*keys, "term"].rows() == expected[*keys, "term"].rows()
    for name in ("estimate", "std_error"):
        assert found[name].to_list() == pytest.approx(expected[name].to_list())


def test_conditional_needs_several_copies():
    with pytest.raises(MatchError, match="in only 1 of the copies"):
        matched_stack().filter(m=1).match.conditional("ill", ["t"], imputations="m")
