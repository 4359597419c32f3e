"""`subgroups`, and `imputations=`."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats

from dfmatch import MatchError
from tests.support.advice import ignores, ignoring
from tests.support.designs import DESIGNS, ESTIMANDS, matched_by
from tests.support.outcomes import R, matched_as_in_r, scored_as_in_r

MATCHED, NAMES = matched_as_in_r(), R["covariates"]


def test_subgroups_equal_rs_joint_fit(backend):
    found, expected = backend.call(MATCHED, "subgroups", "t", "y", "exercise"), R["subgroups"]
    assert found["level"].to_list() == ["0", "1", "2"]
    assert found["estimate"].to_list() == pytest.approx(expected["estimate"])
    assert found["std_error"].to_list() == pytest.approx(expected["std_error"], rel=0.01)
    assert found["p_interaction"][0] == pytest.approx(expected["p_interaction"], rel=0.01)
    assert found["treated"].sum() + found["controls"].sum() == R["matched_rows"]
    assert found["max_smd"].is_null().all()


@ignores("little data")
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("options", [{}, {"errors": "jackknife", "population": True}])
def test_each_level_is_an_effect_on_its_rows(design, options):
    (matched, t, _), estimand = matched_by(design), ESTIMANDS.get(design, "ATT")
    options = {"adjust": ["age", "income"], "details": True, "estimand": estimand, **options}
    found = matched.match.subgroups(t, "y", ["sex", "region"], **options)
    assert found["level"].to_list() == ["f", "m", "east", "north", "west"]
    for row in found.iter_slices(1):
        rows = matched.filter(pl.col(row["variable"].item()) == row["level"].item()).match
        with ignoring("broken sets", "no before"):
            alone = rows.effect(t, "y", **options)
            smds = rows.balance(t, options["adjust"], estimand=estimand)["smd_after"]
        assert_frame_equal(row[alone.columns], alone)
        assert row["max_smd"].item() == pytest.approx(smds.abs().max())
        assert 0 < row["p_interaction"].item() < 1


def test_the_test_counts_what_levels_share():
    """Each site has both levels, with one shock. It cancels from their difference."""
    rng, rows = np.random.default_rng(0), np.arange(4000)
    ids, t, level = rows // 2, rows % 2, rows // 2 % 2
    y = t * (5 * rng.standard_normal(1000)[rows // 4] + 0.1 * level) + rng.standard_normal(4000)
    columns = {"t": t, "level": level, "y": y, "site": rows // 4, "match_id": ids}
    frame = pl.DataFrame(columns).with_columns(match_weight=1.0)
    found = frame.match.subgroups("t", "y", "level", cluster="site")
    expected = stats.ttest_1samp(y.reshape(-1, 4) @ [1, -1, -1, 1], 0).pvalue
    assert found["p_interaction"][0] == pytest.approx(expected, rel=0.02)


def test_strata_come_first():
    frame = MATCHED.drop_nulls("match_id").with_columns(g=pl.col("match_id") % 2)
    found = frame.match.group_by("g").subgroups("t", "y", ["sex", "exercise"])
    alone = [
        frame.filter(g=g).match.subgroups("t", "y", ["sex", "exercise"]) for g in found["g"][::5]
    ]
    assert_frame_equal(found.drop("g"), pl.concat(alone))


@pytest.mark.parametrize(("by", "message"), [("wt71", "bands"), ("t", "Leave it out"), ([], "one")])
def test_subgroups_refusals(by, message):
    with pytest.raises(MatchError, match=message):
        MATCHED.match.subgroups("t", "y", by)


def stacked(copies=4):
    frame, rng = scored_as_in_r().drop("s"), np.random.default_rng(0)
    frame = pl.concat(
        frame.with_columns(pl.col("age") + rng.normal(0, 5, len(frame)), copy=copy)
        for copy in range(copies)
    )
    scored = frame.match.group_by("copy").propensity("t", NAMES, name="s")
    return scored, scored.match.group_by("copy").optimal("t", "s", penalty=0.02, seed=0, keep="all")


SCORED, STACKED = stacked()


@pytest.mark.parametrize(("outcome", "measure"), [("y", "difference"), ("any", "risk_ratio")])
def test_pooling_is_rubins_rules(backend, outcome, measure):
    options, link = (
        {"measure": measure, "adjust": ["age"]},
        np.log if outcome == "any" else np.array,
    )
    each = STACKED.match.group_by("copy").effect("t", outcome, **options)
    values = link(each["estimate"].to_numpy())
    between = (1 + 1 / 4) * values.var(ddof=1)
    total = (each["std_error"] ** 2).mean() + between
    t = stats.t(3 * (total / between) ** 2, values.mean(), total**0.5)
    estimate, error, low, high, p_value = backend.call(
        STACKED, "effect", "t", outcome, imputations="copy", **options
    ).row(0)
    assert link([estimate, low, high]) == pytest.approx([values.mean(), *t.interval(0.95)])
    assert (error, p_value) == pytest.approx((total**0.5, 2 * t.cdf(0)))


def test_balance_and_table1_average(backend):
    each = STACKED.match.group_by("copy").balance("t", NAMES).drop("copy")
    expected = each.group_by("covariate", maintain_order=True).mean()
    kept, options = STACKED.drop_nulls("match_id"), {"imputations": "copy", "before": SCORED}
    assert_frame_equal(backend.call(kept, "balance", "t", NAMES, **options), expected)
    table = backend.call(kept, "table1", "t", NAMES, **options)
    assert table["treated_before"][0] == "403"
    assert table["smd_after"][2:].to_list() == pytest.approx(expected["smd_after"].to_list())


def test_strata_and_subgroups_are_pooled_apart():
    matched = SCORED.match.group_by("copy", "sex").optimal("t", "s", penalty=0.02, seed=0)
    found = matched.match.group_by("sex").effect("t", "y", imputations="copy").sort("sex")
    alone = matched.filter(sex=1).match.effect("t", "y", imputations="copy")
    assert_frame_equal(found[1].drop("sex"), alone)
    levels = matched.match.subgroups("t", "y", "sex", imputations="copy")
    assert_frame_equal(levels[alone.columns], found.drop("sex"))
    z = found["estimate"].diff()[1] / np.hypot(*found["std_error"])
    assert levels["p_interaction"][0] == pytest.approx(2 * stats.norm.sf(abs(z)), abs=0.03)


def test_imputations_refusals():
    with pytest.raises(MatchError, match="one copy only"):
        STACKED.filter(copy=0).match.effect("t", "y", imputations="copy")
    with pytest.raises(MatchError, match="in group_by too"):
        STACKED.match.group_by("copy").effect("t", "y", imputations="copy")
