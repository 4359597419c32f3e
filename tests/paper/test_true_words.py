"""Whatever is asked of a study, its code gives its numbers and its words are true.

A new argument of `study` joins `questions`, and a new sentence with a figure joins `check_words`.
"""

import inspect
import re
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dfmatch import SD, MatchWarning
from dfmatch._paper.study.question import OUTCOME_ARGUMENTS
from tests.support.studies import followed_people

STUDY_ARGUMENTS = set(inspect.signature(pl.DataFrame().match.study).parameters)
IN_TIME = {"time": "time", "event": "died", "censored": ("alive", "left")}
USUAL = {"method": None, "ratio": 1, "caliper": None, "replace": False}
USUAL |= {"stabilize": False, "truncate": None, "estimand": ["ATT", "ATC"]}
PROTOCOLS = [
    {},
    {"estimand": ["ATT", "ATE"]},
    {"method": "optimal", "ratio": 2, "caliper": SD(0.1)},
    {"method": "nearest", "ratio": 3, "caliper": SD(0.25)},
    {"method": "nearest", "replace": True},
    {"method": "full"},
    {"method": "weight", "estimand": ["ATT", "ATO"]},
    {"method": "weight", "stabilize": True, "truncate": (0.01, 0.99), "estimand": ["ATE"]},
    {"method": "entropy", "estimand": ["ATT", "ATE"]},
]
TOGETHER = {"imputations": None}
OUTCOMES = {
    "y": [
        {},
        {"curves": False},
        {"adjust": pd.Index(["x"])},
        {"adjust": "age + I(x**2)"},
        {"adjust": None},
    ],
    "holed": [
        {"negative_control": True},
        {},
        {"errors": "jackknife", "level": 0.9},
        {"population": False},
        {"dropout": True},
    ],
    "dead": [
        {"measure": "risk_ratio"},
        {"time": "time"},
        {"time": "time", "measure": "rate_ratio"},
        {"time": "time", "dropout": ("x",)},
    ],
    "status": [
        IN_TIME,
        IN_TIME | {"horizon": np.float64(6)},
        IN_TIME | {"horizon": 6, "measure": "rmst", "dropout": True},
    ],
}


def people(seed):
    rng, frame = np.random.default_rng(seed), followed_people(700, seed)

    def holes(values, share):
        return pl.when(pl.Series(rng.random(700) > share)).then(values)

    return frame.with_columns(
        arm=pl.Series(np.where(frame["t"], "new", "old")),
        region=pl.Series(rng.choice(["east", "north", "west"], 700)),
        sex=pl.Series(rng.choice(["f", "m"], 700)),
        hospital=pl.Series(rng.integers(0, 30, 700)),
        lab=holes(pl.col("x") + rng.normal(size=700), 0.06),
        ward=holes(pl.Series(rng.choice(["a", "b"], 700)), 0.03),
        holed=holes(pl.col("y") + pl.col("age").rank() // 500 * 4, 0.07),
        own=1 / (1 + np.exp(1 - frame["x"] / 2)),
        w=np.exp(frame["x"] / 3),
        w0=rng.choice([0, 1, 2, 5], 700, p=[0.1, 0.4, 0.4, 0.1]),
        status=pl.Series(np.where(frame["dead"], "died", rng.choice(["alive", "left"], 700))),
    ).with_columns(status=pl.when(cause=2).then(pl.lit("transplant")).otherwise("status"))


@st.composite
def questions(draw):
    def one(*values):
        return draw(st.sampled_from(values))

    names = draw(st.lists(st.sampled_from(list(OUTCOMES)), max_size=2, unique=True))
    treatment, treated = one(("t", None), ("arm", "new"))
    protocol = USUAL | one(*PROTOCOLS)
    protocol["estimand"] = one(*protocol["estimand"])
    has_weights = protocol["method"] in ("weight", "entropy")
    score = one(None, None, None, "own")
    missing = "indicate" if score else one("indicate", "indicate", "skip", "skip", "impute")
    return protocol | {
        "arms": None,  # The last test draws them.
        "score": score,
        "copies": one(10, 3) if missing == "impute" else 10,
        "curves": one(True, True, False),
        "treatment": treatment,
        "covariates": one(["age", "x"], ["age", "lab", "region", "ward"], "age * region + I(x**2)"),
        "outcomes": {name: one(*OUTCOMES[name]) for name in names},
        "exact": None if has_weights else one(None, "sex"),
        "subgroups": one(None, "sex") if names else None,
        "cluster": one(None, "hospital") if names else None,
        "labels": one(None, {"age": "Age, years"}),
        "median": one(None, "age"),
        "title": one(None, "A title"),
        "seed": one(0, 7),
        "sampling_weights": one(None, "w", "w0"),
        "treated": treated,
        "missing": missing,
        "prefix": one("match_", "m_"),
    }


def as_polars(table):
    return table if isinstance(table, pl.DataFrame) else pl.from_pandas(table)


def figures(pattern, text):
    said = re.search(pattern.replace("#", r"(\d[\d,]*(?:\.\d+)?)"), text)
    return said and [float(figure.replace(",", "")) for figure in said.groups()]


def check_code(study, df):
    exec(study.code, ran := {"df": df})
    for name in ("matched", "table1"):
        assert as_polars(ran[name]).equals(as_polars(getattr(study, name)))
    effects = as_polars(study.effects)
    numbers = effects["outcome"].rle_id() + 1
    for at, row in zip(numbers, effects.rows(), strict=True):
        assert as_polars(ran[f"{row[1]}_{at}"]).row(0)[:5] == row[3:]
    others = as_polars(study.other_effects)
    for at, row in zip(others["outcome"].rle_id() + 1, others.rows(), strict=True):
        table = ran.get(f"{row[1]}_{at}")
        assert row[3:] == ((None,) * 5 if table is None else as_polars(table).row(0)[:5])
    main = "matched" if "matched" in effects["analysis"] else "weighted"
    for at, text in enumerate(re.split(r"\nFor (?=\w+, we estimated)", study.methods)[1:], 1):
        terms = as_polars(ran[f"{main}_{at}"]).row(0, named=True).get("terms")
        call = study.code.partition(f"{main}_{at} =")[2].partition(f"crude_{at}")[0]
        assert ("we modelled" in text) == ("dropout=" in call)
        assert ("Friedman" in text) == (terms is not None)
        assert figures("added # terms?", text) == ([terms.count(";") + 1] if terms else None)


def check_words(study, question, frame, empty_rows):
    text, covariates, w = study.methods, question["covariates"], question["sampling_weights"]
    columns = ["age", "region", "x"] if isinstance(covariates, str) else covariates
    rows = as_polars(study.matched).with_columns(
        pl.col("t") == 1,
        has_gap=pl.any_horizontal(pl.col(columns).is_null()),
        is_matched=pl.col(question["prefix"] + "weight") > 0,
        size=pl.col(w) if w else 1,
    )
    stack, method, person = rows, question["method"], question["prefix"] + "row"
    rows = rows.unique(person, maintain_order=True) if question["replace"] else rows
    has_weights = method in ("weight", "entropy")
    included = rows.filter(~pl.col("has_gap")) if question["missing"] == "skip" else rows
    matched = included.filter("is_matched")

    copies = rows.height // frame.height

    def says(pattern, *counts):
        means = pytest.approx(np.array(counts) / copies, abs=0.5) if counts[0] else None
        assert figures(pattern, text) == means, (pattern, text)

    has_gap = frame.select(pl.any_horizontal(pl.col(columns).is_null())).to_series()
    says("A covariate was missing for # people", has_gap.sum() * copies * (copies > 1))

    says("left out # empty rows", empty_rows * copies)
    says("We left out # (?:people|person) who lacked", rows.height - included.height)
    says(r"compared # people \(\w+\) with #", included["t"].sum(), (~included["t"]).sum())
    says("; # (?:people|person) had such a gap", included["has_gap"].sum())
    says("weight was 0 for # of", (included["size"] == 0).sum())
    assert (f"(seed {question['seed']})" in text) != has_weights
    assert ("beforehand" in text) == bool(question["score"])
    assert ("their squares" in text) == (question["curves"] and not question["score"])
    assert ("with replacement" in text) == question["replace"]
    assert ("stabilised them" in text) == question["stabilize"]
    assert figures("percentiles # and #", text) == (question["truncate"] and [1, 99])
    assert figures("caliper was #", text) == (
        question["caliper"] and [question["caliper"].multiple]
    )
    assert (figures("up to # (?:controls|treated)", text) or [1]) == [question["ratio"]]
    assert ("I(x ** 2)" in text.partition("To estimate")[0]) == isinstance(covariates, str)
    options = {key: question[key] for key in ("estimand", "sampling_weights", "missing", "prefix")}
    options |= {"missing": "raise", "imputations": "imputation"} if copies > 1 else {}
    smds = stack.match.balance("t", covariates, before=rows, **options)
    largest = [smds[column].abs().max() for column in ("smd_after", "smd_before")]
    assert figures("was then #, against # before", text) == pytest.approx(largest, abs=0.000501)
    if has_weights:
        weights = pl.col(question["prefix"] + "weight") * pl.col("size")
        by = ["t", "imputation"] if copies > 1 else ["t"]
        sizes = matched.group_by(by).agg(n=weights.sum() ** 2 / (weights**2).sum())
        says("sizes were # treated and #", *sizes.group_by("t").sum().sort("t")["n"][::-1])
    elif question["estimand"] == "ATE" or method == "full":
        says("kept # of the # people", matched.height, included.height)
    else:
        target = pl.col("t") == (question["estimand"] == "ATT")
        says("matched # of the #", matched.filter(target).height, included.filter(target).height)
        says("It used #", matched.filter(~target).height * (method is not None))
    if "held within" in text:
        if copies > 1:  # The bound is on the copies together.
            smds = rows.match.balance("t", covariates, before=rows, **options | TOGETHER)
        assert smds["smd_after"].abs().max() <= figures("held within #", text)[0] < 0.1 + 1e-12
    parts = re.split(r"\nFor (?=\w+, we estimated)", text)[1:]
    for (name, asked), part in zip(question["outcomes"].items(), parts, strict=True):
        check_an_outcome(part, name, asked, stack.filter("is_matched"), question, copies)
    crude = as_polars(study.effects).filter(outcome="y", analysis="crude")["estimate"]
    for estimate in crude:
        means = [
            np.average(g["y"], weights=g["size"]) for g in included.sort("t").partition_by("t")
        ]
        assert estimate == pytest.approx(means[1] - means[0])


def check_an_outcome(text, name, asked, matched, question, copies):
    def says(pattern, count):
        expected = [pytest.approx(max(count / copies, 1), abs=0.5)] if count else None
        assert figures(pattern, text) == expected

    def count(rows):
        rows = rows.filter(pl.col("size") > 0)
        return rows[question["prefix"] + "row"].n_unique() if question["replace"] else rows.height

    assert ("negative control" in text) == bool(asked.get("negative_control"))
    if "we modelled the chance of having it" in text:
        says("missing for # (?:people|person)", count(matched.filter(pl.col(name).is_null())))
        matched = matched.with_columns(pl.col(name).fill_null(0))
    assert "we modelled" in text or not asked.get("dropout")
    text = re.sub(r"\n.*we modelled .*", "", text)
    sets, seen = question["prefix"] + "id", matched.filter(pl.col(name).is_not_null())
    analysed = seen.filter(pl.col("t").n_unique().over(sets) == 2) if sets in seen else seen
    lost = count(matched) - count(analysed)
    says("That left out # (?:people|person)", lost)
    is_ratio_in_time = "time" in asked and "horizon" not in asked
    if is_ratio_in_time or asked.get("adjust", ...) is None or "It was not adjusted" in text:
        assert "regression on" not in text
    elif "adjust" in asked:
        is_formula = isinstance(asked["adjust"], str)
        assert ("and I(x ** 2) in each group" if is_formula else "on x in each group") in text
    else:
        assert "regression on the covariates" in text
    assert ("transplant as a competing event" in text) == (name == "status")
    assert ("hospital" in text) == bool(question["cluster"])


@given(questions(), st.integers(0, 9), st.sampled_from([0, 3]), st.integers(0, 2))
def test_the_code_gives_the_numbers_and_the_words_are_true(question, seed, empty_rows, library):
    assert question.keys() == STUDY_ARGUMENTS
    frame = people(seed).vstack(people(seed).clear(empty_rows))
    df = [frame, frame.lazy(), frame.to_pandas()][library]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MatchWarning)
        study = df.match.study(**question)
    with warnings.catch_warnings(action="ignore", category=MatchWarning):
        check_code(study, df)
        check_words(study, question, people(seed), empty_rows)
    check_warnings(study, caught)


@settings(max_examples=settings().max_examples // 4)
@given(questions(), st.sampled_from(["ATE", "ATO"]), st.booleans())
def test_the_same_holds_for_three_arms(question, estimand, in_pandas):
    arms, prefix = ["old", "new", "both"], question["prefix"]
    question |= USUAL | {"arms": arms, "treatment": "arm", "estimand": estimand}
    question |= dict.fromkeys(["treated", "score", "exact"])
    is_third = pl.int_range(700) % 3 == 0
    frame = people(0).with_columns(arm=pl.when(is_third).then(pl.lit("both")).otherwise("arm"))
    df = frame.to_pandas() if in_pandas else frame
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MatchWarning)
        study = df.match.study(**question)
    with warnings.catch_warnings(action="ignore", category=MatchWarning):
        exec(study.code, ran := {"df": df})
    estimates = [ran[k]["estimate"][0] for k in sorted(ran) if re.match(r"weighted_\d", k)]
    assert as_polars(study.effects).filter(analysis="weighted")["estimate"].to_list() == estimates
    weights = pl.col(prefix + "weight") * pl.col(question["sampling_weights"] or "ones")
    matched = as_polars(study.matched).with_columns(ones=1).filter(pl.col(prefix + "weight") > 0)
    copies = matched["imputation"].max() if "imputation" in matched else 1
    sizes = matched.group_by("arm", *["imputation"] * (copies > 1)).agg(
        people=pl.len(), size=weights.sum() ** 2 / (weights**2).sum()
    )
    people_in, effective = zip(
        *(sizes.filter(arm=a)["people", "size"].mean().row(0) for a in arms), strict=True
    )
    said = figures(r"old \(# people\), new \(# people\) and both \(# people\)", study.methods)
    assert said == list(people_in)
    said = figures("in that order, were #, # and #", study.methods)
    assert said == pytest.approx(effective, abs=0.5)
    check_warnings(study, caught)


def check_warnings(study, caught):
    objections = as_polars(study.checks).filter(passes=False)["text"]
    assert all(str(w.message)[1:] in [text[1:] for text in objections] for w in caught)
    for text in objections:
        assert set(re.findall(r"(\w+)=(?![\w(])", text)) <= STUDY_ARGUMENTS
        assert set(re.findall(r"\{'(\w+)':", text)) <= set(OUTCOME_ARGUMENTS)
        assert not re.search(r"cap=|penalty=|ties=|group_by|\btrim\b|tolerance=", text)
