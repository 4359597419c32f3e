"""`study`, the Word file, and medians."""

import pickle
import re
import warnings
from datetime import timedelta

import docx
import numpy as np
import polars as pl
import pytest

import dfmatch
from dfmatch import MatchError, MatchWarning
from dfmatch._analysis.effect import term_search
from dfmatch._paper.study import planning
from dfmatch._paper.study.designs import matches
from dfmatch._paper.words import checks
from dfmatch._statistics.mars.selection import Selection
from tests.benchmarks import designs
from tests.support.advice import ignores, ignoring
from tests.support.depth import mostly_thorough
from tests.support.outcomes import R, scored_as_in_r
from tests.support.studies import ROOT, followed_people

NHEFS, NAMES = scored_as_in_r().drop("s"), R["covariates"]
HOSTILE = {
    "t": "^t$",
    "age": "a'\"\n; import os",
    "y": "<b>{y}</b>",
    "sex": "*",
    "race": "propensity",
}


def as_polars(table):
    return table if isinstance(table, pl.DataFrame) else pl.from_pandas(table)


@ignores("little data")
@pytest.mark.parametrize("wrap", [pl.DataFrame.lazy, pl.DataFrame.to_pandas])
@pytest.mark.parametrize(
    "options",
    mostly_thorough([{"exact": "*"}, {"estimand": "ATE"}, {"estimand": "ATC"}]),
)
def test_its_code_gives_its_numbers(wrap, options):
    frame = NHEFS.with_columns(pl.col("t").cast(int), time=pl.duration(days="time"))
    frame = frame.vstack(frame.clear(3))
    df = wrap(pl.DataFrame({HOSTILE.get(column.name, column.name): column for column in frame}))
    outcomes = {HOSTILE["y"]: {}, "status": {"time": "time", "horizon": timedelta(96), "event": 1}}
    names = [HOSTILE.get(name, name) for name in NAMES]
    found = df.match.study("^t$", names, outcomes=outcomes, subgroups="exercise", **options)
    exec(found.code, ran := {"df": df})
    assert as_polars(ran["matched"]).equals(as_polars(found.matched))
    assert as_polars(ran["table1"]).equals(as_polars(found.table1))
    tables = [ran[f"{name}_{at}"] for at in (1, 2) for name in ("crude", "matched", "weighted")]
    assert [as_polars(t).row(0)[:5] for t in tables] == as_polars(found.effects)[:, 3:].rows()
    assert "We left out 3 empty rows." in found.methods
    assert "<b>" not in found._repr_html_()


def test_crude_is_the_raw_difference_and_order_moves_little():
    effects = NHEFS.match.study("t", NAMES, outcomes="y").effects
    crude, matched, _ = effects["estimate"]
    assert crude == pytest.approx(NHEFS.filter("t")["y"].mean() - NHEFS.filter(t=False)["y"].mean())
    reordered = NHEFS.sort("y").match.study("t", NAMES, outcomes="y").effects["estimate"][1]
    assert abs(reordered - matched) < effects["std_error"][1]


def test_it_says_its_choices():
    frame, names, _ = designs.hospitals(2400, np.random.default_rng(0))
    found = frame.match.study("t", names, outcomes="y", cluster="hospital")
    assert re.search(r"jackknife was chosen because a group had only \d effective", found.methods)
    assert "errors='jackknife'" in found.code
    frame, names, _ = designs.rare_events(2500, np.random.default_rng(0))
    found = frame.match.study("t", names, outcomes={"y": {"measure": "risk_ratio"}})
    assert re.search(r"not adjusted, because a group had only \d+ events for 51", found.methods)
    assert "adjust=" not in found.code


def test_warnings_reach_the_user_and_the_checks():
    frame = NHEFS.with_columns(y=pl.when(pl.int_range(pl.len()) % 7 > 0).then("y"))
    with pytest.warns(MatchWarning, match="gaps drop"):
        found = frame.match.study("t", NAMES, outcomes="y")
    assert "Gaps drop" in found.checks.filter(passes=False)["text"][0]
    assert "who lacked a value" in found.methods


def test_without_outcomes_it_stops_at_the_design():
    found = NHEFS.match.study("t", NAMES)
    assert found.effects.shape == (0, 8)
    assert re.findall("<h2>(\\w+)", found._repr_html_())[:2] == ["Result", "Methods"]


def test_the_files_repeat_and_word_has_real_tables(tmp_path):
    labels = {"t=1": "<w:b/>Quit\x01", "y": "$x$", "education": "School", "education=2": "Some"}
    outcomes = {"y": {}, "any": {"time": "time"}}
    for name in "ab":
        found = NHEFS.match.study(
            "t",
            [*NAMES, "education"],
            outcomes=outcomes,
            labels=labels,
            subgroups="sex",
            median="age",
        )
        for suffix in ("html", "docx"):
            found.save(tmp_path / f"{name}.{suffix}")
    for suffix in ("html", "docx"):
        assert (tmp_path / f"a.{suffix}").read_bytes() == (tmp_path / f"b.{suffix}").read_bytes()
    document = docx.Document(tmp_path / "a.docx")
    styled = {
        style: [p.text for p in document.paragraphs if p.style.name == style]
        for style in ("Heading 1", "Caption")
    }
    assert [text.split(":")[0] for text in styled["Heading 1"][:3]] == [
        "Result",
        "Methods",
        "Flow of people",
    ]
    assert len(styled["Caption"]) == len(document.tables) + len(document.inline_shapes) == 7 + 6
    rows = [[cell.text for cell in row.cells] for row in document.tables[0].rows]
    assert rows[1][1] == "<w:b/>Quit\ufffd"
    assert [row[0] for row in rows[-6:]] == ["School", "1", "Some", "3", "4", "5"]
    assert rows[6][:3] == list(found.table1.filter(covariate="age").row(0)[:3])


def test_a_page_can_be_pickled():
    page = NHEFS.match.study("t", NAMES).matched.match.report("t", "propensity", NAMES)
    assert pickle.loads(pickle.dumps(page))._repr_html_() == page._repr_html_()


def test_a_case_control_report_speaks_of_cases():
    sets = NHEFS.match.risk_set("time", event="any", ratio=3, seed=0, keep="all")
    text = sets.match.report("match_case", None, ["age"], outcome="qsmk")._repr_html_()
    assert not re.search("Treated|ATT|match_case", text)
    ratio = sets.match.conditional("match_case", ["qsmk"])["estimate"].item()
    assert f"being a case by {ratio:.2f}" in text


def test_medians_are_those_of_the_weighted_distribution():
    frame = pl.DataFrame({"t": [1] * 4 + [0] * 3, "x": [1, 2, 3, 10, 1, 5, 9], "match_target": 1})
    frame = frame.with_columns(match_weight=pl.Series([1.0] * 6 + [6.0]))
    row = frame.match.table1("t", ["x"], median="x").row(2)
    assert row[1:3] + row[5:6] == ("2.50 [1.50, 6.50]", "5.00 [1.00, 9.00]", "9.00 [7.00, 9.00]")


def test_only_all_or_none_is_shown_as_such():
    frame = pl.DataFrame({"t": np.arange(20_000) % 2, "x": np.arange(20_000) > 3})
    assert frame.match.table1("t", ["x"])["treated_before"][2] == "9998 (>99.9%)"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outcomes": "age"}, "among the covariates"),
        ({"outcomes": {"y": {"horizn": 1}}}, "has 'horizn'"),
        ({"outcomes": {"y": "risk_ratio"}}, "must be a dict"),
        ({"subgroups": "sex"}, "Pass outcomes="),
        ({"labels": {"agee": "Age"}}, "labels names 'agee'"),
        ({"median": "sex"}, "median names 'sex'"),
        ({"seed": None}, "needs a seed"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(MatchError, match=message):
        NHEFS.match.study("t", NAMES, **options)


def objections(study):
    return dict(study.checks.filter(passes=False)["check", "text"].rows())


def test_a_gap_in_the_outcome_leaves_the_subgroups_adjusted():
    frame = followed_people(2_000).with_columns(
        y=pl.when(pl.int_range(2_000) % 12 > 0).then("y"), old=pl.col("age") > 60
    )
    with ignoring("lost sets"):
        study = frame.match.study("t", ["age", "x"], outcomes="y", subgroups="old")
    assert "adjust=covariates" in study.code.partition("subgroups_1")[2].partition("table1")[0]
    assert "not adjusted" not in study.methods


@pytest.mark.parametrize("outcome", ["y", "dead"])
@pytest.mark.parametrize("estimand", ["ATT", "ATC", "ATE"])
@pytest.mark.parametrize("group", [0, 1])
def test_a_level_that_a_handful_have_is_no_alarm(group, estimand, outcome):
    frame = followed_people(2_000).with_columns(pl.col("t").shuffle(0))
    is_rare = (pl.col("t") == group) & ((pl.col("t") == group).cum_sum() <= 4)
    kinds = pl.Series(np.resize(["f", "m"], 2_000))
    frame = frame.with_columns(kind=pl.when(is_rare).then(pl.lit("a few")).otherwise(kinds))
    study = frame.match.study("t", ["age", "x", "kind"], outcomes=outcome, estimand=estimand)
    assert not objections(study).keys() - {"Who was dropped"}
    assert "0 or 1 for 4 people, with a rare value of kind" in study.methods


def test_a_level_that_many_of_the_treated_alone_have_is_named():
    frame = followed_people(2_000)
    frame = frame.with_columns(kind=((pl.col("t") == 1) & (pl.col("x") > 1)).cast(pl.String))
    with pytest.warns(MatchWarning):
        study = frame.match.study("t", ["age", "x", "kind"], outcomes="y")
    assert "kind='true'" in objections(study)["Separation"]


@pytest.mark.parametrize(("sign", "place"), [(1, "nodes below 1"), (-1, "nodes above -1")])
def test_a_region_that_only_one_group_has_is_named(sign, place):
    nodes = np.random.default_rng(1).geometric(0.4, 3_000) - 1
    treated = (
        (followed_people(3_000)["t"].to_numpy() == 1) & (nodes > 0) & (np.arange(3_000) % 3 == 0)
    )
    frame = followed_people(3_000).with_columns(t=treated, nodes=sign * nodes)
    study = frame.match.study("t", ["age", "x", "nodes"], outcomes="y")
    count = study.matched.filter(pl.col("match_weight") > 0, nodes=0).height
    assert objections(study)["Overlap"].startswith(f"{count} of the matched controls")
    assert f"Leave out everyone with {place}" in objections(study)["Overlap"]
    assert not objections(frame.filter(nodes != 0).match.study("t", ["age", "x", "nodes"]))


def test_the_time_after_a_competing_event_is_not_called_event_free():
    options = {"time": "time", "horizon": 8, "measure": "rmst", "event": 1}
    study = followed_people().match.study("t", ["age", "x"], outcomes={"cause": options})
    assert "event-free" not in study._repr_html_()
    assert "which counts the time after a competing event" in " ".join(str(study).split())
    assert "The event was code 1, with code 2 as a competing event." in study.methods


def test_the_reason_for_no_bound_on_hidden_bias_is_the_true_one():
    frame = followed_people().with_columns(w=1 + pl.int_range(800) % 3)
    page = frame.match.study("t", ["age", "x"], outcomes="y", sampling_weights="w")._repr_html_()
    assert "bounds do not allow for sampling weights" in page


@pytest.mark.parametrize("levels", [600, 800])
def test_a_categorical_id_is_named(levels):
    ids = (pl.int_range(800) % levels).cast(pl.String).cast(pl.Categorical)
    with pytest.raises(MatchError, match=f"'patient' has {levels} levels"):
        followed_people().with_columns(patient=ids).match.study("t", ["x", "patient"])


def test_the_methods_say_when_not_every_product_was_tried(monkeypatch):
    assert "tried only among" not in NHEFS.match.study("t", NAMES).methods
    monkeypatch.setattr("dfmatch._design.scoring.curves.MOST_COLUMNS", 3)
    assert "tried only among the 50 columns" in NHEFS.match.study("t", NAMES).methods


def test_the_analyses_share_one_search_for_the_outcomes_curves(monkeypatch):
    searches, select = [], term_search.select_terms
    monkeypatch.setattr(
        term_search, "select_terms", lambda *a, **k: searches.append(k) or select(*a, **k)
    )
    frame, names, _ = designs.kang_schafer(2000, np.random.default_rng(0))
    with warnings.catch_warnings(action="ignore", category=dfmatch.MatchWarning):
        study = frame.match.study("t", names, outcomes="y")
        assert len(searches) == 1
        alone = {"df": frame}
        exec(study.code, alone)
    assert len(searches) == 4
    assert study.effects["estimate"][2] == alone["weighted_1"]["estimate"][0]


@pytest.mark.parametrize(("room", "stands"), [(3, False), (4, True), (9, True)])
def test_a_search_is_shared_only_if_its_room_had_no_part(room, stands):
    assert Selection([], 6, 3).stands_with(room) is stands
    assert Selection([], 6, 6).stands_with(room) is False


def test_the_development_guides_design_and_check(monkeypatch):
    guide = (ROOT / "docs/development.md").read_text("utf-8").partition("## Adding a measure")[0]
    names = vars(checks) | vars(matches)
    for code in re.findall(r"```py\n(.*?)```", guide, re.DOTALL):
        exec(code, names)
    monkeypatch.setattr(planning, "choose_design", lambda score, _: names["MostPairs"](score))
    monkeypatch.setattr(checks, "CHECKS", [names["size"]])
    study = NHEFS.match.study("t", NAMES, outcomes="y")
    assert "matched = scored.match.maximal(" in study.code
    assert "pairs by maximal matching." in study.methods
    assert objections(study) == {
        "Size": f"{study.matched['match_id'].max() + 1} people (Treated) were kept."
    }
