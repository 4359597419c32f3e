"""What a program can see of how a page reads: its order, its words, and text that is cut off."""

import html
import io
import re
import warnings
from typing import get_args

import docx
import numpy as np
import polars as pl
import pytest
from matplotlib.text import Text

from dfmatch import MatchWarning
from dfmatch._errors import Kind
from dfmatch._paper.page import lettering
from dfmatch._paper.page.document import PrintedTable
from dfmatch._paper.page.pictures import Picture
from dfmatch._paper.words.limitations import READERS_WORDS
from dfmatch._paper.words.references import WORKS
from tests.benchmarks import gaps
from tests.benchmarks.registry import NAMES, Registry
from tests.support.advice import ignores
from tests.support.browser import measured, needs_a_browser

QUESTION = "In the past twelve months, how often did you go without a meal? " * 3
RAW = {name: f"raw_{name}" for name in (*NAMES, "t", "y", "years", "z", "site")}
LABELS = {raw: f"Label {at}, in units" for at, raw in enumerate(RAW.values())} | {
    "raw_t=True": "Right heart catheterisation within a day",
    "raw_t=False": "No catheterisation",
    "raw_y": "Relapse of the first tumour, confirmed by a scan or a biopsy",
    "raw_y=1": "relapse",
    "raw_y=2": "death",
    "raw_years": "Years since surgery",
    "raw_age": QUESTION,
}


def cohort(rows=2500):
    """Site c is too small to adjust, d has a handful, and the follow-up of e ends early."""
    people = Registry(rows, np.random.default_rng(0), -0.7)
    z = people.number(0.5 + people.sev, people.sev**2).frame["y"] - 1e4
    site = people.rng.choice(list("abcde"), rows, p=[0.5, 0.41, 0.025, 0.005, 0.06])
    people.timed(0.1, np.where(site == "e", 1, 5), competing=0.05).having(z=z, site=site)
    return people.lacking("z", people.coin(-1.5)).frame


@pytest.fixture(scope="module")
def study():
    in_time = {"time": "raw_years", "event": 1}
    outcomes = {"raw_y": [in_time, in_time | {"horizon": 3}], "raw_z": {}}
    noise = np.random.default_rng(1).standard_normal((45, 2500))
    more = [f"Noise {at}" for at in range(45)]
    frame = cohort().rename(RAW).with_columns(map(pl.Series, more, noise))
    with pytest.warns(MatchWarning, match="gaps drop"):
        return frame.match.study(
            "raw_t",
            [*map(RAW.get, NAMES), *more],
            outcomes=outcomes,
            labels=LABELS,
            subgroups="raw_site",
        )


def sections(page):
    _, *parts = re.split("<h2>(.*?)</h2>", page._repr_html_())
    texts = (html.unescape(re.sub("<[^>]*>", " ", part)) for part in parts[1::2])
    return dict(zip(parts[::2], texts, strict=True))


def parts_of(study, kind):
    return [part for part in study._page._parts if isinstance(part, kind)]


def table(study, caption):
    return next(part for part in parts_of(study, PrintedTable) if caption in part.caption)


def test_it_has_the_order_of_a_paper(study):
    titles = [title.split()[0].strip(":") for title in sections(study)]
    assert (
        " ".join(titles)
        == "Result Methods Flow Tables Figures Limitations References Appendix Appendix"
    )


def test_a_reader_sees_no_raw_name_and_no_python(study):
    *for_readers, for_the_analyst = sections(study).values()
    drawn = [
        text.get_text() for own in parts_of(study, Picture) for text in own._figure.findobj(Text)
    ]
    for text in (*for_readers, *drawn):
        assert not re.search(r"raw_|\w=['({ .]|\{'|column '", text)
    assert "{'dropout': True}" in for_the_analyst
    limitations = sections(study)["Limitations"]
    assert "For Label 10, in units, missing values left out over a tenth" in limitations
    assert "These pass: " in repr(study)


def test_every_kind_of_warning_has_a_readers_words():
    assert READERS_WORDS.keys() == set(get_args(Kind))


def test_the_result_names_the_events_and_counts_in_points(study):
    text, (_, risk) = sections(study)["Result"], study.effects.filter(analysis="matched")[:2, 3]
    assert "cause-specific hazard ratio" in text
    assert "The event was relapse, with death as a competing event." in text
    assert f"is {100 * risk:.1f} percentage points at 3 years (95% interval" in text
    assert "share with an event" not in study._repr_html_().lower()


def test_the_methods_are_short_paragraphs_that_point_to_the_table(study):
    assert "logistic regression on the 52 covariates in Table 1." in study.methods
    assert max(map(len, study.methods.split("\n\n"))) < 900
    labels = {"age": "Age, years", "bmi": "BMI"}
    few = cohort(600).match.study("t", ["age", "bmi", "dm"], labels=labels)
    assert "regression on Age, years; BMI; and dm." in few.methods


def test_each_citation_has_its_reference_and_no_other(study):
    *body, cited, _, _ = sections(study).values()
    years = set(re.findall(r"[ (]((?:19|20)\d\d)\)", " ".join(body)))
    assert years == set(re.findall(r"\((\d{4})\)", cited))
    assert len(years) < len(WORKS) - 1


def test_the_flow_and_the_numbers_at_risk_count_people(study):
    flow, *_ = pictures = parts_of(study, Picture)
    matched = study.matched.drop_nulls("match_id")
    whole = matched.filter(pl.col("raw_z").is_not_null().all().over("match_id"))
    assert f"{whole.height // 2} analysed for Label 10".encode() in flow.svg
    assert f"{matched.height // 2} analysed for Relapse".encode() in flow.svg
    assert any(b"Cumulative incidence of" in picture.svg for picture in pictures)
    rows = {row.cells[0]: row.cells[1:] for row in table(study, "Follow-up").rows}
    assert rows["Competing events"] == list(map(str, study.events["competing"]))
    weighted = cohort().match.study("t", NAMES, outcomes={"y": gaps.RIVALS}, estimand="ATE")
    curves = parts_of(weighted, Picture)[-1].svg.decode()
    assert all(f">{count:,}<" in curves for count in cohort()["t"].value_counts()["count"])


def test_an_e_value_comes_with_that_of_its_interval():
    frame = Registry(12_000, np.random.default_rng(0)).binary().frame
    measures = [{}, {"measure": "risk_ratio"}]
    text = sections(frame.match.study("t", NAMES, outcomes={"y": measures}, method="weight"))[
        "Limitations"
    ]
    of_risks, exact = re.findall(r"it would need (?:about )?(\d\.\d+)", text)
    assert float(of_risks) == pytest.approx(float(exact), abs=0.02)


def test_each_subgroup_gets_what_its_size_allows():
    outcomes = {"z": {"dropout": True}, "y": gaps.RIVALS | {"horizon": 3}}
    study = cohort().match.study("t", NAMES, outcomes=outcomes, subgroups="site")
    asked = {"adjust": NAMES, "population": True, "curves": True, "dropout": NAMES}
    with warnings.catch_warnings(action="ignore", category=MatchWarning):
        plain = study.matched.match.subgroups("t", "z", "site", **asked)
    shown = {row.cells[0]: row.cells[3:5] for row in table(study, "subgroups: z").rows}
    assert shown["a"] == [f"{plain[0, 'max_smd']:.2f}", f"{plain[0, 'estimate']:.2f}"]
    assert shown["d"] == ["", "too few"]
    in_time = {row.cells[0]: row.cells[4] for row in table(study, "subgroups: y").rows}
    assert [level for level, text in in_time.items() if text == "too few"] == ["c", "d", "e"]
    assert set(study.checks.filter(passes=False)["check"]) <= {"Drift"}
    number = cohort().with_columns(pl.col("z").fill_null(-1e4))
    study = number.match.study("t", NAMES, outcomes="z", subgroups="site")
    marked = [row.cells[0] for row in table(study, "subgroups").rows if "*" in row.cells[4]]
    assert marked == ["c"]
    assert "We did not adjust 1 subgroup" in study.methods


@ignores("little data")
def test_the_verb_gives_a_level_whose_follow_up_ends_early_a_null():
    frame = cohort().filter(pl.col("site").is_in(["a", "b", "e"])).match.weight("t", balance=[])
    asked = gaps.RIVALS | {"horizon": 3}
    with pytest.warns(MatchWarning, match="past the follow-up.*site='e'.*estimate is null"):
        levels = frame.match.subgroups("t", "y", "site", **asked)
    assert levels.equals(frame.match.subgroups("t", "y", "site", too_few="null", **asked))
    others = frame.filter(pl.col("site") != "e").match.subgroups("t", "y", "site", **asked)
    assert levels["p_interaction"][0] == pytest.approx(others["p_interaction"][0])


def test_no_figure_cuts_off_its_text_or_is_too_small_to_read(study):
    for picture in parts_of(study, Picture):
        drawn = picture._figure.get_tightbbox()
        assert min(drawn.x0, drawn.y0) > -0.02, picture.caption
        assert drawn.x1 < picture.width + 0.02, picture.caption
        assert drawn.y1 < picture.height + 0.02, picture.caption
        assert 1.5 < picture.height < 6
        assert picture.width < 7.5


def test_word_has_page_numbers_and_minus_signs_that_cannot_wrap(study, tmp_path):
    document = docx.Document(io.BytesIO(study.save(tmp_path / "a.docx").read_bytes()))
    assert 'w:instr="PAGE"' in document.sections[0].footer._element.xml
    cells = [cell.text for row in document.tables[0].rows for cell in row.cells[1:]]
    assert any(text.startswith("\N{MINUS SIGN}") for text in cells)
    assert not any("-" in text for text in cells)
    assert sum(column.width.inches for column in document.tables[0].columns) < 6.91


def test_word_warns_of_letters_that_no_font_has(tmp_path):
    unassigned = "\U000e0100\U0003fff0"
    study = cohort(300).match.study("t", ["age"], labels={"age": unassigned})
    study.save(tmp_path / "a.html")
    with pytest.warns(MatchWarning, match="no font that draws.*Save it as .html"):
        study.save(tmp_path / "a.docx")
    assert lettering.fonts_for(["Åge ≥ 5 µg"]) == ([], set())
    families, lacking = lettering.fonts_for(["\N{MATHEMATICAL SCRIPT CAPITAL A}"])  # STIX has it.
    assert (len(families), lacking) == (1, set())


@pytest.mark.deep
@needs_a_browser
def test_a_browser_clips_no_table_at_the_width_of_paper(study, tmp_path):
    hidden = '[...page.querySelectorAll(".wide")].map(own => own.scrollWidth - own.clientWidth)'
    assert set(measured(study._repr_html_(), 820, hidden, tmp_path)) == {0}
