"""Frames to test on."""

import json
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import polars as pl
from hypothesis import strategies as st

from dfmatch import SD

ROOT = Path(__file__).parents[2]
REFERENCE = json.loads((ROOT / "tests/data/nhefs.json").read_text())
MORE = json.loads((ROOT / "tests/data/nhefs-more.json").read_text())
SCHEMA = {"t": pl.Boolean, "s": pl.Float64, "g": pl.Int64, "w": pl.Float64, "age": pl.Int64}

# Sixteenths are exact in binary, so that distances tie exactly. Tenths tie only nearly.
SIXTEENTHS = st.integers(0, 16).map(lambda k: k / 16)
TENTHS = st.integers(0, 10).map(lambda k: k / 10)
UNTIED = st.integers(0, 2**30).map(lambda k: (k * 2654435761 % 2**30) / 2**30)
EXACT = (SIXTEENTHS, UNTIED, st.sampled_from([0.25, 0.5]))
WIDTHS = st.sampled_from([0.0, 0.0625, 0.1, 0.125, 0.3, 2.0])
RATIOS = st.sampled_from([1, 1, 2, 3])
STRATA = st.sampled_from([(), ("g",)])


@st.composite
def studies(draw, scores=(*EXACT, TENTHS), most=28):
    """Treatment, score, stratum, a width for each row, and an age."""
    share = draw(st.sampled_from([2, 5, 5, 8]))
    row = st.tuples(
        st.integers(0, 9).map(lambda k: k < share),
        draw(st.sampled_from(scores)),
        st.sampled_from([0, 0, 0, 1, 1, 5]),
        WIDTHS,
        st.integers(20, 27),
    )
    size = draw(st.integers(0, most))
    return pl.DataFrame(draw(st.lists(row, min_size=size, max_size=size)), SCHEMA, orient="row")


def groups(treated, controls):
    """The treated rows come first."""
    columns = {"t": [True] * len(treated) + [False] * len(controls), "s": [*treated, *controls]}
    return pl.DataFrame(columns, {"t": pl.Boolean, "s": pl.Float64}, strict=False)


def simulated(rows, seed=0, share=0.25):
    """The paper's score densities, in random order."""
    rng = np.random.default_rng(seed)
    treated, root = rng.random(rows) < share, np.sqrt(rng.random(rows))
    return pl.DataFrame(
        {"id": np.arange(rows), "t": treated, "s": np.where(treated, root, 1 - root)}
    )


@cache
def nhefs():
    """The study, with "t" and R's score "s", which is built from R's coefficients."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # causaldata's own.
        from causaldata import nhefs_complete

        table = nhefs_complete.load_pandas().data
    names = [REFERENCE["treatment"], REFERENCE["outcome"], *REFERENCE["covariates"], "ht"]
    frame = pl.DataFrame({name: table[name].to_numpy(float) for name in names})
    months = ((table.yrdth - 83) * 12 + table.modth).where(table.death == 1, 121)
    frame = frame.with_columns(sampling=1 + table.seqn.to_numpy(float) % 5)
    time, code = np.minimum(months, 20 + table.seqn % 140), 1 + (table.seqn % 3 == 0)
    status = code * ((table.death == 1) & (months <= time))
    frame = frame.with_columns(time=time.to_numpy(float), status=status.to_numpy(np.int64))
    frame = frame.with_columns(death=table.death.to_numpy(float), months=months.to_numpy(float))
    frame = frame.with_columns(pl.col(REFERENCE["categorical"]).cast(pl.Int64).cast(pl.String))
    logit = 0
    for term, coefficient in REFERENCE["coefficients"].items():
        if term[:-1] in REFERENCE["categorical"]:
            logit += coefficient * (frame[term[:-1]] == term[-1]).to_numpy()
        else:
            logit += coefficient * (frame[term].to_numpy() if term in names else 1)
    return frame.with_columns(t=pl.col("qsmk") == 1, s=1 / (1 + np.exp(-logit)))


def reference_call(run):
    options = dict(run["call"])
    if "caliper_sd" in options:
        options["caliper"] = SD(options.pop("caliper_sd"))
    return [options.pop("group_by")] if "group_by" in options else [], options


def confounded(rows, seed=0, effect=2.0):
    """Age and income drive both the treatment and the outcome "y"."""
    rng = np.random.default_rng(seed)
    age, income = rng.normal(50, 10, rows), rng.lognormal(10.5, 0.5, rows)
    region = rng.choice(["east", "north", "west"], rows)
    logit = -1.3 + 0.05 * (age - 50) + 1e-5 * (income - 40_000) + 0.5 * (region == "west")
    treated = rng.random(rows) < 1 / (1 + np.exp(-logit))
    y = effect * treated + 0.1 * age + 2e-5 * income + rng.normal(size=rows)
    columns = {"t": treated, "age": age, "income": income, "region": region, "y": y}
    return pl.DataFrame(columns).with_columns(g=pl.int_range(rows) % 3)


@cache
def job_training():
    """The manual's NSW with CPS: the frame with "t" and its score "s", and the covariates."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # causaldata's own.
        from causaldata import cps_mixtape, nsw_mixtape

        trial, survey = (
            pl.from_pandas(study.load_pandas().data) for study in (nsw_mixtape, cps_mixtape)
        )
    frame = pl.concat([trial.filter(treat=1), survey], how="vertical_relaxed")
    frame = frame.with_columns(
        t=pl.col("treat") == 1, u74=pl.col("re74") == 0, u75=pl.col("re75") == 0
    )
    names = ["age", "educ", "marr", "nodegree", "black", "hisp", "re74", "re75", "u74", "u75"]
    formula = " + ".join(names) + " + I(age**2) + I(age**3) + I(educ**2) + educ:re74"
    return frame.match.propensity("t", formula, name="s"), names


@cache
def followed_people(rows=800, seed=0):
    """The true score is "s". "cause" is 0 for censoring, 1 for the event and 2 for another."""
    rng = np.random.default_rng(seed)
    age, x = rng.normal(60, 10, rows), rng.normal(size=rows)
    scores = 1 / (1 + np.exp(0.5 - 0.04 * (age - 60) - 0.5 * x))
    treated = (rng.random(rows) < scores) * 1
    hazards = np.exp(0.3 * x - 0.5 * treated) / 10
    ends = [rng.uniform(2, 15, rows), rng.exponential(1 / hazards), rng.exponential(20, rows)]
    columns = {"age": age, "x": x, "s": scores, "t": treated, "cause": np.argmin(ends, axis=0)}
    y = 2 * treated + 0.1 * age + x + rng.normal(size=rows)
    return pl.DataFrame(columns).with_columns(
        y=y, time=np.min(ends, axis=0), dead=(pl.col("cause") > 0).cast(pl.Int64)
    )


@cache
def treated_in_time():
    """The risk sets of a treatment that starts on different days, and does nothing."""
    start, death = np.random.default_rng(0).exponential(2_000, (2, 2_000))
    end = np.minimum(death, 1_500)
    start = pl.Series(np.where(start < end, start, np.nan), nan_to_null=True)
    cohort = pl.DataFrame({"start": start, "end": end, "died": (death < 1_500) * 1})
    return cohort.match.risk_set("start", exit="end", seed=1)
