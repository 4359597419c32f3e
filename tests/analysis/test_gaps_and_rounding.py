"""Reports on data with gaps, constants and rounding."""

import base64
import re
from datetime import timedelta

import numpy as np
import polars as pl
import pytest
from matplotlib.figure import Figure
from polars.testing import assert_frame_equal

import dfmatch
from dfmatch import MatchError, MatchWarning
from tests.support.split import Split
from tests.support.studies import confounded

ROW = pl.int_range(pl.len())
MATCHED = (
    confounded(1500)
    .match.optimal("t", "age", keep="all")
    .with_columns(
        holed=pl.when(ROW % 4 > 0).then("income"),
        area=pl.when(ROW % 7 > 0).then("region"),
        seen=pl.when(ROW % 40 > 0).then("y"),
        dead=pl.col("y") > 7,
    )
)


@pytest.mark.parametrize("parts", [1, 3])
@pytest.mark.parametrize("outcome", ["seen", "dead"])
def test_indicate_equals_the_columns_made_by_hand(parts, outcome):
    by_hand = MATCHED.with_columns(
        pl.col("holed").fill_null(0),
        pl.col("area").fill_null("none"),
        gap=pl.col("holed").is_null(),
    )
    expected = by_hand.match.effect(
        "t", outcome, adjust=["holed", "area", "gap"], missing="skip_sets"
    )
    verbs = dfmatch.on(Split(MATCHED, parts) if parts > 1 else MATCHED)
    found = verbs.effect("t", outcome, adjust=["holed", "area"], missing="indicate")
    assert_frame_equal(found, expected, rel_tol=1e-8)


def test_the_page_estimates_from_the_sets_that_it_describes():
    page = MATCHED.match.report("t", None, ["holed"], outcome="y", missing="indicate")
    assert f"analysis has {MATCHED['t'].sum()} people (Treated)" in page._repr_html_()


def test_skip_sets_says_when_it_drops_many():
    sets = MATCHED.drop_nulls("match_id").group_by("match_id").agg(pl.col("holed").has_nulls())
    figures = f"gaps drop {sets['holed'].sum()} of the {sets.height} sets.*'holed'.*'indicate'"
    with pytest.warns(MatchWarning, match=figures):
        MATCHED.match.effect("t", "y", adjust=["holed"], missing="skip_sets")


def test_each_remedy_names_what_its_verb_takes():
    leaking = MATCHED.with_columns(sign=pl.col("y") - 7)
    with pytest.warns(MatchWarning, match="separation.*do it: sign.*call effect") as heard:
        leaking.match.report("t", None, ["age", "sign"], outcome="dead")
    assert not any("adjust=" in str(warning.message) for warning in heard)
    for call, absent in (
        (lambda: MATCHED.match.report("t", None, ["age"], outcome="seen"), "skip_sets"),
        (lambda: MATCHED.match.report("t", None, ["y"], outcome="y"), "adjust="),
        (lambda: MATCHED.match.plot.survival("t", "y", "age"), "measure="),
        (lambda: MATCHED.match.plot.covariate("t", "holed"), "indicate"),
    ):
        with pytest.raises(MatchError) as caught:
            call()
        assert absent not in str(caught.value)
    assert MATCHED.match.report("t", None, ["age"], outcome="seen", missing="indicate")


@pytest.mark.parametrize("levels", [3, 12])
def test_an_unknown_term_is_named(levels):
    site = (
        pl.when(pl.col("t") & (ROW % 9 == 0))
        .then(pl.lit("zoo"))
        .otherwise(pl.format("s{}", ROW % levels))
    )
    with pytest.warns(MatchWarning, match="the controls cannot show.*taken as 0: site=zoo"):
        MATCHED.with_columns(site=site).match.effect("t", "y", adjust=["age", "site"])


def test_a_covariate_that_does_not_vary_in_the_treated():
    frame = pl.DataFrame({"t": np.arange(150) < 50, "flag": np.arange(150) >= 130, "one": 1})
    frame = frame.with_columns(dose=pl.col("flag") * 3, twin="t")
    smds = frame.match.balance("t", ["flag", "dose", "twin", "one"])["smd_before"].to_list()
    assert smds == pytest.approx([-0.2 / (16 / 150) ** 0.5, -0.2 / (16 / 148) ** 0.5, np.inf, None])
    ax = frame.match.plot.balance("t", ["flag", "twin"], ax=Figure().add_subplot())
    assert np.isfinite(ax.collections[0].get_offsets()).all()
    assert ax.get_yticklabels()[1].get_text() == "twin (infinite)"


def test_the_love_plot_reads_the_estimand_from_the_weights():
    frame = confounded(400)
    verbs = frame.match.full("t", "age", estimand="ATE").match
    ax = verbs.plot.balance("t", ["income"], before=frame, ax=Figure().add_subplot())
    smd = verbs.balance("t", ["income"], before=frame, estimand="ATE")["smd_before"][0]
    assert ax.collections[0].get_offsets()[0, 0] == smd


def test_times_that_differ_only_by_rounding_are_tied():
    timed = MATCHED.with_columns(exact=(ROW % 6 + 1) / 10)
    timed = timed.with_columns(rounded=pl.col("age") + pl.col("exact") - pl.col("age"))
    assert timed["rounded"].n_unique() > 6
    found, expected = (
        timed.match.effect("t", "dead", measure="hazard_ratio", time=time)
        for time in ("rounded", "exact")
    )
    assert_frame_equal(found, expected, rel_tol=1e-12)


def test_overlap_counts_only_the_rows_that_are_still_matched():
    frame = pl.DataFrame({"t": np.arange(400) < 100, "s": np.r_[250:350, 0:300] * 1.0})
    page = frame.match.optimal("t", "s", penalty=0.5, keep="all").match.report("t", "s", ["s"])
    assert re.search("Overlap: passes.*50 of the treated.* 0 of those", page._repr_html_())


@pytest.mark.parametrize("values", [(0.3, 0.1 + 0.2), (1e20, 1e20), (0, 5e-324)])
def test_a_histogram_of_one_value(values):
    frame = pl.DataFrame({"t": [0, 1], "x": values}, strict=False)
    ax = frame.match.plot.scores("t", "x", ax=Figure().add_subplot())
    assert [bars.get_data().values.sum() for bars in ax.patches] == [1, -1]


def test_keys_of_two_units():
    frame = confounded(300).with_columns(span=pl.duration(days="g", time_unit="ms"))
    matched = frame.match.group_by("span").optimal("t", "age").cast({"span": pl.Duration("ns")})
    found = matched.match.group_by("span").summary("t", before=frame)
    assert found["span"].to_list() == [timedelta(days=days) for days in range(3)]
    with pytest.raises(MatchError, match="one type in both"):
        matched.cast({"span": pl.Int64}).match.group_by("span").summary("t", before=frame)


def test_a_lazy_report_on_objects_is_refused():
    frame = MATCHED.with_columns(key=pl.Series([object] * MATCHED.height, dtype=pl.Object))
    with pytest.raises(MatchError, match="Collect the frame first"):
        frame.lazy().match.group_by("key").summary("t")
    assert frame.match.group_by("key").summary("t").height == 1


def test_the_pages_plots_keep_any_script_as_text():
    page = MATCHED.match.report("t", None, ["age"], labels={"age": "年齢"})._repr_html_()
    assert ">年齢<" in base64.b64decode(re.findall('base64,([^"]*)', page)[1]).decode()
