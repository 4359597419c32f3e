"""`report`."""

import base64
import html
import re
from xml.etree import ElementTree

import numpy as np
import polars as pl
import pytest

from dfmatch import SD, MatchError, MatchWarning
from tests.benchmarks import coverage, designs, intervals
from tests.support.browser import measured, needs_a_browser
from tests.support.designs import DESIGNS, NAMES, SCORED, matched_by
from tests.support.outcomes import R, matched_as_in_r
from tests.support.studies import confounded


def checks_of(page):
    found = re.findall(
        r'<li class="(\w+)"><strong>([^:]*):.*?</strong> (.*)</li>', page._repr_html_()
    )
    return {title: (state == "pass", html.unescape(text)) for state, title, text in found}


@pytest.mark.parametrize("design", DESIGNS)
def test_shows_the_figures_of_the_other_verbs(design):
    matched, treatment, before = matched_by(design)
    page = matched.match.report(treatment, "s", NAMES, before=before, outcome="y")._repr_html_()
    for row in matched.match.table1(treatment, NAMES, before=before).rows():
        assert f"<td>{row[1]}<td>{row[2]}" in page
        assert f"<td>{row[4]}<td>{row[5]}" in page
    shown = re.search(r"is (\S+) \(95% interval (\S+) to (\S+?);", page).groups()
    effect = matched.match.effect(treatment, "y", adjust=NAMES)["estimate", "conf_low", "conf_high"]
    assert list(map(float, shown)) == pytest.approx(effect.row(0), abs=0.0051)
    assert page.count("<img") == 3


def test_every_back_end_gives_the_same_checks(backend):
    matched = SCORED.match.group_by("g").optimal("t", "s", caliper=0.02)
    pages = [
        wrap(matched).match.group_by("g").report("t", "s", NAMES, before=wrap(SCORED), outcome="y")
        for wrap in (backend.wrap, pl.DataFrame)
    ]
    assert checks_of(pages[0]) == checks_of(pages[1])
    assert " in g=" in checks_of(pages[0])["Balance"][1]


def test_says_who_was_dropped_and_how_they_differ():
    matched = SCORED.match.optimal("t", "s", caliper=0.0003, keep="all")
    kept, lost = (
        matched.filter("t", pl.col("match_id").is_null() == own)["age"] for own in (False, True)
    )
    passes, text = checks_of(matched.match.report("t", None, ["age"]))["Who was dropped"]
    assert not passes
    assert f"{len(lost)} of the {len(lost) + len(kept)} treated" in text
    assert f"age: {lost.mean():.5g}, against {kept.mean():.5g}" in text
    assert "replace=True or full" in text
    reweighted = matched.with_columns(pl.col("match_weight") * pl.col("age") / 100)
    page = reweighted.match.report("t", None, ["age"], estimand="ATT")
    assert "They differ" not in checks_of(page)["Who was dropped"][1]


def test_overlap_balance_and_effective_size():
    frame = pl.DataFrame({"t": np.arange(400) < 100, "s": np.r_[250:350, 0:300] * 1.0})
    found = checks_of(
        frame.match.nearest("t", "s", replace=True, keep="all").match.report("t", "s", ["s"])
    )
    assert not any(found[title][0] for title in ("Overlap", "Balance", "Effective size"))
    assert "50 of the treated (50.0%)" in found["Overlap"][1]
    assert (
        f"is {100**2 / (49 + 51**2):.1f}, for the 50 matched controls" in found["Effective size"][1]
    )
    assert f"{12.75 / np.arange(100).std(ddof=1):.3f}" in found["Balance"][1]


def test_the_score_gap_flags_a_caliper_and_passes_a_penalty():
    scored = intervals.simulate(1, 200_000, np.random.default_rng(0)).match.propensity(
        "t", intervals.NAMES
    )
    for limit, failing in (("caliper", ["Curves", "Score gap"]), ("penalty", [])):
        matched = scored.match.optimal(
            "t", "propensity", scale="logit", keep="all", **{limit: SD(0.2)}
        )
        found = checks_of(matched.match.report("t", "propensity", intervals.NAMES))
        assert [title for title, (passes, _) in found.items() if not passes] == failing


def test_warnings_and_an_unscored_before_are_on_the_page():
    matched = SCORED.match.optimal("t", "s")
    with pytest.warns(MatchWarning, match="no unmatched rows"):
        assert (
            "no unmatched rows"
            in checks_of(matched.match.report("t", "s", NAMES))["No unmatched rows"][1]
        )
    page = matched.match.report("t", "s", NAMES, before=SCORED.drop("s"))
    assert "pass the scored frame" in page._repr_html_()
    assert checks_of(page)["Score gap"][1]
    assert (
        "No one was matched"
        in matched.clear().match.report("t", "s", NAMES, before=SCORED)._repr_html_()
    )


def test_refusals():
    with pytest.raises(MatchError, match="Match the frame first"):
        SCORED.match.report("t", "s", NAMES)
    with pytest.raises(MatchError, match="Pass outcome= too"):
        SCORED.match.optimal("t", "s").match.report("t", "s", NAMES, measure="risk_ratio")


@pytest.fixture(scope="module")
def odd_page(tmp_path_factory):
    odd = {"t": "<b>t", "s": r"$\x^{$", "y": "<script>y", "age": "<b>", "g": "<i>"}
    frame = SCORED.with_columns(person=pl.format("person-{}", pl.int_range(900))).rename(odd)
    grouped = (
        frame.match.group_by("<i>").optimal("<b>t", odd["s"], keep="all").match.group_by("<i>")
    )
    options = {"outcome": odd["y"], "labels": {"income": "$x$ {{ 7 * 7 }}"}, "title": "</title><b>"}
    page = grouped.report("<b>t", odd["s"], ["<b>", "income"], **options)
    return page.save(tmp_path_factory.mktemp("page") / "study.html")


def test_the_file_holds_text_only_and_no_row(odd_page):
    text = odd_page.read_text("utf-8")
    assert not re.search("<script|<b>|<i>|http:|https:|url\\(|person-", text)
    assert "<td>&lt;b&gt;<td>" in text
    assert "<td>$x$ {{ 7 * 7 }}<td>" in text
    links = re.findall(r'(?:src|href)="([^"]*)"', text)
    assert [link.partition(",")[0] for link in links] == [
        "data:",
        *["data:image/svg+xml;base64"] * 3,
    ]
    assert not any(b"<b>" in base64.b64decode(link.partition(",")[2]) for link in links)


@pytest.mark.deep
@needs_a_browser
def test_a_browser_shows_it_at_a_phones_width(odd_page, tmp_path):
    figures = """{
        width: page.documentElement.scrollWidth,
        pictures: [...page.images].map(own => own.naturalWidth > 0),
        marked: page.querySelectorAll("b, i, script").length,
        tables: page.querySelectorAll("table").length,
    }"""
    found = measured(odd_page.read_text("utf-8"), 360, figures, tmp_path)
    assert found.pop("width") <= 360
    assert found == {"pictures": [True] * 3, "marked": 0, "tables": 4}


@pytest.mark.parametrize(
    ("design", "match", "failing"),
    [
        (designs.product, coverage.plain_pairs, ["Curves"]),
        (designs.product, coverage.pairs, []),
        (designs.gaps, lambda study: coverage.pairs(study, missing="indicate"), ["Gaps"]),
    ],
)
def test_it_objects_to_what_the_smds_hide(design, match, failing):
    study = design(10_000, np.random.default_rng(0))
    assert coverage.objections(match(study), study) == failing


def test_a_risk_by_a_horizon_is_adjusted():
    matched = matched_as_in_r()
    options = {"time": "time", "horizon": 96, "event": 1, "measure": "risk_ratio"}
    page = matched.match.report("t", "s", R["covariates"], outcome="status", **options)
    assert (
        "risk ratio, Treated against Controls, is 1.43 at a follow-up of 96" in page._repr_html_()
    )


@pytest.mark.parametrize("name", ["study.docx", "study.html"])
def test_a_failed_save_leaves_the_old_file(tmp_path, name):
    resource = pytest.importorskip("resource")
    page = confounded(200).match.study("t", ["age"])
    link = tmp_path / f"link to {name}"
    link.symlink_to(page.save(tmp_path / name))
    (tmp_path / name).chmod(0o640)
    old, limits = page.save(link).read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (4096, limits[1]))  # As a full disk.
    try:
        with pytest.raises(OSError, match=name):
            page.save(link)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert link.is_symlink()
    assert (link.read_bytes(), link.stat().st_mode & 0o777) == (old, 0o640)
    assert len(list(tmp_path.iterdir())) == 2


def test_a_control_character_breaks_no_figure():
    page = confounded(200).match.study("t", ["age"], labels={"age": "Age\x0bin\x00years"})
    figures = re.findall(r'svg\+xml;base64,([^"]+)"', page._repr_html_())
    texts = ["".join(ElementTree.fromstring(base64.b64decode(svg)).itertext()) for svg in figures]
    assert any("Age\ufffdin\ufffdyears" in text for text in texts)
