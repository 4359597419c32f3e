"""`optimal(balance=...)` and `cardinality`."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from polars.testing import assert_frame_equal
from scipy.special import logit

from dfmatch import SD, Euclidean, MatchError, MatchWarning
from tests.benchmarks import designs
from tests.support.advice import ignores
from tests.support.programmes import best_objective, objective
from tests.support.studies import REFERENCE, job_training, nhefs

ADVISED = {"penalty": SD(0.2), "scale": "logit", "seed": 0, "keep": "all"}
NHEFS, NAMES = nhefs(), REFERENCE["covariates"]


def untidy(rows, seed):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal(rows)
    t = rng.random(rows) < 0.35 + 0.2 * np.sign(x)
    t[:2] = True, False
    return pl.DataFrame(
        {
            "t": t,
            "s": np.round(x + rng.standard_normal(rows), seed % 3),
            "x": x,
            "count": rng.poisson(2, rows),
            "flag": rng.random(rows) < 0.2 + 0.2 * t,
            "level": rng.choice(["a", "b", "c"], rows),
            "gappy": pl.Series(np.where(rng.random(rows) < 0.2, np.nan, x**2)).fill_nan(None),
            "constant": np.full(rows, 0.1),
            "g": rng.integers(0, 3, rows),
        }
    )


def largest_smd(matched, covariates, **options):
    smds = matched.match.balance("t", covariates, **options)["smd_after"]
    return smds.abs().max() or 0


@ignores("cost of balance", "unmatched")
@given(
    st.builds(untidy, st.sampled_from([2, 7, 20, 90, 300]), st.integers(0, 1000)),
    st.lists(
        st.sampled_from(["x", "count", "flag", "level", "gappy", "constant"]),
        min_size=1,
        unique=True,
    )
    | st.just("x * flag + I(count**2)"),
    st.sampled_from([0, 0.01, 0.1, 0.5]),
    st.sampled_from(["ATT", "ATC"]),
    st.sampled_from([{"penalty": 0.4}, {}, None]),
    st.booleans(),
)
def test_the_tolerances_hold(frame, covariates, tolerance, estimand, pairing, in_strata):
    shared = {"estimand": estimand, "missing": "indicate"}
    verbs = frame.match.group_by("g") if in_strata else frame.match
    options = {"tolerance": tolerance, "keep": "all", "seed": 1, **shared}
    if pairing is None:
        matched = verbs.cardinality("t", covariates, **options)
    else:
        matched = verbs.optimal("t", "s", balance=covariates, **options, **pairing)
    assert largest_smd(matched, covariates, before=frame, **shared) <= tolerance + 1e-11
    sets = matched.filter(pl.col("match_weight") > 0).group_by(matched.columns[frame.width])
    for _, members in sets:
        assert members["t"].mean() == 0.5
        assert pairing is None or members.height == 2
        assert not in_strata or members["g"].n_unique() == 1


@ignores("cost of balance")
@pytest.mark.parametrize("seed", range(12))
def test_a_small_study_gets_the_integer_optimum(seed):
    frame, names = untidy(14 + 2 * seed, seed), ["x", "flag"]
    strata = frame["g"] % (1 + seed % 2)
    verbs, options = frame.with_columns(g=strata).match.group_by("g"), {"tolerance": 0.15}
    pairs = verbs.optimal("t", "s", balance=names, penalty=1.0, seed=0, **options)
    best = best_objective(frame, names, 0.15, 1, scores=frame["s"], strata=strata, whole=True)
    assert objective(pairs, 1) == pytest.approx(best, abs=1e-6)
    most = best_objective(frame, names, 0.15, 1, strata=strata, whole=True)
    assert verbs.cardinality("t", names, **options)["t"].sum() == round(most)


def scored(design, rows):
    study = design(rows, np.random.default_rng(0))
    return study.frame.match.propensity("t", study.covariates, name="s"), study.covariates


@pytest.mark.parametrize(
    ("frame", "names"),
    [(NHEFS, NAMES), scored(designs.austin, 1000), scored(designs.kang_schafer, 1000)],
)
@pytest.mark.parametrize("tolerance", [0.03, 0.005])
def test_it_is_near_the_linear_programmes_bound(frame, names, tolerance):
    logits = logit(frame["s"].to_numpy())
    penalty = 0.2 * logits.std(ddof=1)
    matched = frame.match.optimal("t", "s", balance=names, tolerance=tolerance, **ADVISED)
    bound = best_objective(frame, names, tolerance, penalty, scores=logits)
    assert 0.995 * bound < objective(matched, penalty) < bound + 1e-6
    largest = frame.match.cardinality("t", names, tolerance=tolerance, keep="all")
    assert largest["match_weight"].sum() / 2 >= best_objective(frame, names, tolerance, 1) - 2
    assert max(largest_smd(matched, names), largest_smd(largest, names)) <= tolerance


def test_job_training_keeps_its_pairs():
    frame, names = job_training()
    matched = frame.match.optimal("t", "s", balance=names, tolerance=0.02, **ADVISED)
    assert matched["match_id"].max() + 1 >= 138
    assert largest_smd(matched, names) <= 0.02


@pytest.mark.parametrize("others", [0, 5])
def test_fine_balance_is_exact(others):
    (frame, names), rng = scored(designs.linear, 100_000), np.random.default_rng(1)
    codes = rng.random(100_000) * (50 + frame["t"].to_numpy() * 8) % 50
    frame = frame.with_columns(hospital=pl.format("h{}", pl.Series(codes.astype(int))))
    names = [*names[:others], "hospital"]
    matched = frame.match.optimal("t", "s", balance=names, tolerance={"hospital": 0}, **ADVISED)
    shares = matched.drop_nulls("match_id").group_by("hospital").agg(pl.col("t").mean())
    assert shares["t"].to_list() == [0.5] * 50
    assert largest_smd(matched, names) <= (2 * frame["t"].sum()) ** -0.5


def test_pairs_that_meet_the_tolerances_stay_as_they_are():
    matched = NHEFS.match.optimal("t", "s", balance=NAMES, tolerance=0.5, **ADVISED)
    assert_frame_equal(matched, NHEFS.match.optimal("t", "s", **ADVISED))


@ignores("cost of balance")
def test_every_back_end_agrees(backend):
    frame, names = untidy(200, 2).drop("gappy"), ["x", "flag", "level"]
    for verb, options in (
        ("optimal", {"score": "s", "balance": names, "penalty": 0.5, "seed": 0}),
        ("cardinality", {"covariates": names}),
    ):
        expected = getattr(frame.match, verb)("t", tolerance=0.1, **options)
        found = backend.call(frame, verb, "t", tolerance=0.1, **options)
        assert_frame_equal(found, expected, check_dtypes=False)


def test_lost_pairs_are_blamed_on_their_covariate():
    frame = NHEFS.with_columns(leak=pl.col("t") & (pl.int_range(pl.len()) % 4 == 0))
    with pytest.warns(MatchWarning, match=r"balance cost \d+ of 391 pairs.*'leak' cost most"):
        frame.match.optimal("t", "s", balance=[*NAMES, "leak"], **ADVISED)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"caliper": 0.1}, "caliper"),
        ({"ratio": 2}, "ratio"),
        ({"distance": Euclidean(["age"])}, "distance"),
        ({"tolerance": -1}, "tolerance"),
        ({"tolerance": {"agee": 0.1}}, "tolerance names 'agee'"),
        ({"balance": ["t"]}, "among the covariates"),
        ({"balance": None, "tolerance": 0.1}, "balance="),
    ],
)
def test_refusals(options, message):
    with pytest.raises(MatchError, match=message):
        NHEFS.match.optimal("t", "s", **{"balance": ["age"], **options})
