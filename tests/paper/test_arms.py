"""Table 1 and a whole study, for three or more arms."""

import re
import warnings
from itertools import combinations

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from dfmatch import MatchError, MatchWarning
from dfmatch._paper.page.document import PrintedTable
from dfmatch._paper.page.pictures import Picture
from tests.benchmarks.arms import X, several_arms

ARMS = ["a", "b", "c"]
IN_TIME = {"time": "months", "event": "died", "censored": "alive"}
OUTCOMES = {
    "y": {},
    "holed": {},
    "dead": [{"measure": "risk_ratio"}, {"time": "months"}],
    "status": [IN_TIME | {"horizon": 6}, IN_TIME | {"horizon": 6, "measure": "rmst"}],
    "visits": {"time": "months", "measure": "rate_ratio"},
}


def trial(rows=2400, count=3):
    rng = np.random.default_rng(1)
    frame = several_arms(rows, rng, count)
    ends = rng.exponential(12 * np.exp(-frame["y"].to_numpy() / 5))
    leaves = rng.exponential(25 * np.exp(-frame["x0"].to_numpy() * (frame["t"] == "c").to_numpy()))
    status = np.where(
        ends < leaves, rng.choice(["died", "transplant"], rows, p=[0.8, 0.2]), "alive"
    )
    return frame.with_columns(
        months=np.minimum(ends, leaves),
        dead=ends < leaves,
        status=status,
        visits=rng.poisson(2, rows),
        holed=pl.when(pl.Series(rng.normal(size=rows)) + pl.col("x1") < 2).then("y"),
        lab=pl.when(pl.Series(rng.random(rows)) > 0.02).then(pl.Series(rng.normal(size=rows))),
        region=rng.choice(["east", "north", "west"], rows),
        hospital=rng.integers(0, 200, rows),
        w=rng.uniform(0.5, 2, rows),
    )


def quietly(frame, covariates=X, **options):
    with warnings.catch_warnings(action="ignore", category=MatchWarning):
        return frame.match.study("t", covariates, **{"arms": ARMS, "estimand": "ATE", **options})


def as_polars(table):
    return table if isinstance(table, pl.DataFrame) else pl.from_pandas(table)


def weighted(frame, covariates=X, estimand="ATE", **options):
    scored = frame.match.propensity("t", covariates, arms=ARMS, **options)
    return scored.match.weight("t", "propensity", arms=ARMS, estimand=estimand)


@pytest.mark.parametrize("estimand", ["ATE", "ATO"])
def test_table1_has_each_arms_cells_and_the_largest_smd(backend, estimand):
    names, options = ["x0", "b0", "region", "lab"], {"missing": "indicate", "median": "x0"}
    frame = trial(900).with_columns(pl.col("x0", "lab") * 3)  # So all print as many decimals.
    frame = weighted(frame, names, estimand, missing="indicate")
    table = backend.call(frame, "table1", "t", names, arms=ARMS, **options)
    phases = ["before", "after"]
    assert table.columns == ["covariate", *(f"{a}_{p}" for p in phases for a in [*ARMS, "smd"])]
    smds = []
    for first, second in combinations(ARMS, 2):
        two = frame.filter(pl.col("t").is_in([first, second]))
        pair = two.match.table1("t", names, treated=second, **options)
        for phase in phases:
            assert pair[f"treated_{phase}"].to_list() == table[f"{second}_{phase}"].to_list()
            assert pair[f"control_{phase}"].to_list() == table[f"{first}_{phase}"].to_list()
        smds.append(pair["smd_before", "smd_after"].to_numpy())
    assert_allclose(table["smd_before", "smd_after"], np.abs(smds).max(axis=0))


def test_table1_before_any_weights_in_strata_and_with_a_level_that_an_arm_lacks():
    frame = trial(900).filter((pl.col("t") != "c") | (pl.col("region") != "west"))
    table = frame.match.group_by("b0").table1("t", ["region"], arms=ARMS)
    west = table.filter(b0=1, covariate="region=west").row(0, named=True)
    assert (west["c_before"], west["c_after"]) == ("0 (0.0%)", None)
    shares = frame.filter(b0=1).group_by("t").agg((pl.col("region") == "west").mean())["region"]
    assert west["smd_before"] == pytest.approx((2 * shares.max() / (1 - shares.max())) ** 0.5)


def test_table1_refusals():
    frame = trial(300)
    for table, options, message in (
        (weighted(frame), {"before": frame}, "before= cannot go with arms="),
        (weighted(frame), {"estimand": "ATT"}, "cannot be 'ATT'"),
        (frame, {"arms": [*ARMS, "d"]}, "is in the arm 'd'"),
        (frame, {"arms": [*ARMS, "smd"]}, "would clash"),
        (frame.with_columns(match_id=1, match_weight=1.0), {}, "needs a frame from weight"),
    ):
        with pytest.raises(MatchError, match=message):
            table.match.table1("t", X, **{"arms": ARMS, **options})


@pytest.mark.parametrize("estimand", ["ATE", "ATO"])
def test_a_sound_study_is_its_verbs_and_gives_no_warning(estimand):
    frame = trial()
    study = frame.match.study("t", X, arms=ARMS, estimand=estimand, outcomes="y", curves=False)
    assert study.checks["passes"].all()
    assert study.matched.equals(weighted(frame, estimand=estimand))
    assert study.table1.equals(study.matched.match.table1("t", X, arms=ARMS))
    assert study.effects.columns == study.other_effects.columns
    assert study.effects.columns[:3] == ["outcome", "arm", "analysis"]
    rows = [(arm, analysis) for arm in "bc" for analysis in ("crude", "weighted")]
    assert study.effects["arm", "analysis"].rows() == rows
    means = dict(frame.group_by("t").agg(pl.mean("y")).rows())
    for arm in "bc":
        pair = study.matched.filter(pl.col("t").is_in(["a", arm]))
        effect = pair.match.effect("t", "y", treated=arm, adjust=X, population=True)
        crude, main = study.effects.filter(arm=arm)["estimate", "std_error"].rows()
        assert main == effect["estimate", "std_error"].row(0)
        assert crude[0] == pytest.approx(means[arm] - means["a"])
    assert "not corrected for the several comparisons" in study.methods
    assert "not corrected for the several comparisons" in repr(study)
    sizes = [f"{arm} ({(frame['t'] == arm).sum():,} people)" for arm in ARMS]
    assert "with 3 arms: {}, {} and {}.".format(*sizes) in study.methods
    assert f"any two arms was then {study.table1['smd_after'].max():.3f}" in study.methods


def as_doses(frame):
    return frame.with_columns(pl.col("t").replace_strict(ARMS, [10, 0, 5]))


def as_bands(frame):
    table = as_doses(frame).to_pandas()
    return table.assign(t=pd.cut(table["t"], [-1, 0, 5, 10])).set_index("hospital", drop=False)


@pytest.mark.parametrize(
    ("change", "options"),
    [
        (pl.DataFrame.lazy, {"outcomes": OUTCOMES, "subgroups": "region", "cluster": "hospital"}),
        (pl.DataFrame.to_pandas, {"missing": "skip", "estimand": "ATO", "sampling_weights": "w"}),
        (as_doses, {"arms": [10, 0, 5], "missing": "impute", "curves": False, "median": "x0"}),
        (as_bands, {"arms": pd.IntervalIndex.from_breaks([-1, 0, 5, 10]), "prefix": "m_"}),
        (pl.DataFrame.clone, {"stabilize": True, "truncate": (0.01, 0.99), "method": "weight"}),
    ],
    ids=["every outcome", "skip", "impute", "bands", "truncated"],
)
def test_the_code_gives_every_figure(change, options):
    frame = change(trial(1500))
    study = quietly(frame, [*X, "lab"], **{"outcomes": {"y": {}, "status": IN_TIME}, **options})
    with warnings.catch_warnings(action="ignore", category=MatchWarning):
        exec(study.code, ran := {"df": frame})
    assert as_polars(ran["table1"]).equals(as_polars(study.table1))
    for table in map(as_polars, (study.effects, study.other_effects)):
        for (analysis,), rows in table.group_by("analysis"):
            names = sorted(name for name in ran if re.fullmatch(rf"{analysis}_\d_arm\d", name))
            assert [ran[name]["estimate"][0] for name in names] == rows["estimate"].to_list()
    assert ("{'category': 't'}" in study.code) == (options.get("missing") == "impute")
    assert set(as_polars(study.other_effects)["analysis"]) == {"all", "unadjusted", "complete"}


def test_the_page_has_one_of_each_for_all_the_arms(tmp_path):
    frame, labels = trial(3000, 5), {"a": "Usual care", "t=c": "$Both$", "months": "Months"}
    outcomes = {"dead": {"time": "months"}}
    study = quietly(frame, arms=list("abcde"), outcomes=outcomes, labels=labels, subgroups="b0")
    parts = [part for part in study._page._parts if isinstance(part, Picture | PrintedTable)]
    for words in (
        "people at each step",
        "arms before and after",
        "two arms, before",
        "risk of dead",
    ):
        (part,) = (part for part in parts if words in part.caption)
        if words != "two arms, before":
            text = part.svg.decode() if isinstance(part, Picture) else " ".join(part.header)
            assert all(name in text for name in ("Usual care", "b", "$Both$", "d", "e"))
    assert "allowing for drop-out in $Both$." in part.caption
    assert "With $Both$ against Usual care: in each group, we modelled censoring" in study.methods
    assert study.methods.count("For dead, we estimated") == 1
    counts = frame.group_by("t").agg(pl.len(), pl.sum("dead")).sort("t").rows()
    assert study.events["group", "people", "events"].rows() == counts
    html = study.save(tmp_path / "page.html").read_text("utf-8")
    assert html.count("not corrected for the several comparisons") == 2
    assert "Imbens GW (2000)" in html
    assert study.save(tmp_path / "page.docx").stat().st_size > 10_000


def test_without_outcomes_it_stops_at_the_design(tmp_path):
    study = quietly(trial(600))
    assert study.effects.is_empty()
    assert "_arm" not in study.code
    assert "p-values" not in study.save(tmp_path / "page.html").read_text("utf-8")


def failed(study):
    return " ".join(study.checks.filter(passes=False)["text"])


def test_the_checks_name_the_arm():
    frame = trial()
    lacking = frame.filter((pl.col("t") != "c") | (pl.col("x0") < 0))
    study = quietly(lacking, outcomes="y", curves=False)
    assert re.search(
        r"for c against a\. .* people in a .* x0 above .* people in c do", failed(study)
    )
    tiny = frame.with_columns(t=pl.when(pl.int_range(2400) < 4).then(pl.lit("d")).otherwise("t"))
    study = quietly(tiny, arms=[*ARMS, "d"], outcomes=["y", "dead"], subgroups="b0")
    assert "The arm 'd' has only 4 rows" in failed(study)
    assert "for the 4 weighted people in d" in failed(study)
    assert "With d against a: for y" in study.methods


def test_balance_allows_for_chance_but_not_for_more():
    frame = several_arms(500, np.random.default_rng(0))
    text = " ".join(quietly(frame).checks.filter(check="Balance", passes=True)["text"])
    assert "could leave 0." in text
    assert "above 0.1" in failed(quietly(frame, truncate=(0, 0.4)))


def test_an_arm_that_cannot_stand_for_everyone():
    frame = several_arms(3000, np.random.default_rng(0), kind="poor overlap")
    frame = frame.filter((pl.col("t") != "c") | (pl.col("x1") - pl.col("x0") > 1.5))
    study = quietly(frame, outcomes="y", curves=False)
    scores = study.matched["propensity_c"]
    share = (scores < scores.filter(frame["t"] == "c").min()).mean()
    assert f"{share:.1%} of all the people have a lower score for c than" in failed(study)
    assert study.other_effects.filter(analysis="all")["estimate"].null_count() == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimand": "ATT"}, "Pass estimand='ATE' for everyone"),
        ({"method": "full"}, "method='full' cannot go with arms="),
        ({"method": "entropy"}, "method='entropy' cannot go with arms="),
        ({"ratio": 2}, "ratio= cannot go with arms="),
        ({"score": "x0"}, "score= cannot go with arms="),
        ({"exact": "region"}, "exact= is about partners"),
        ({"treated": "b"}, "treated= is for two groups"),
        ({"arms": ["a", "b", "C"]}, "has 'c' .* which arms="),
        ({"labels": {"t=d": "D"}}, "labels names 't=d'"),
    ],
    ids=str,
)
def test_refusals(options, message):
    with pytest.raises(MatchError, match=message):
        quietly(trial(300), **options)


def test_the_flow_gives_the_references_count_in_each_comparison():
    frame, row = trial(), pl.int_range(2400)
    is_lost = pl.when(t="c").then((pl.col("x0") > 0.3) & (row % 2 == 0)).otherwise(row % 25 == 0)
    frame = frame.with_columns(pl.when(~is_lost).then("y"))
    flow = next(p for p in quietly(frame, outcomes="y")._page._parts if isinstance(p, Picture))
    reference = frame.filter(t="a")["y"]
    for count in (len(reference), reference.count()):
        assert f"{count:,} analysed" in flow.svg.decode()


def test_neither_row_order_nor_units_nor_the_labels_type_matter():
    frame = trial()
    changed = frame.reverse().with_columns(
        pl.col("x0") * 365 - 7, pl.col("t").cast(pl.Enum(ARMS[::-1]))
    )
    first, second = (quietly(own, outcomes="y").effects for own in (frame, changed))
    assert second["arm"].dtype == changed["t"].dtype
    assert_allclose(first["estimate", "std_error"], second["estimate", "std_error"], rtol=1e-7)
