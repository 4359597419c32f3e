"""Slips that would give a wrong number without a word."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy.stats import t as student

from dfmatch import MatchError, MatchWarning
from tests.support.studies import followed_people, treated_in_time

X = ["age", "x"]
PEOPLE = followed_people()
WEIGHTED = PEOPLE.match.weight("t", "s")


def copies(numbers, name="k"):
    """In copy 0, x has its gaps."""
    rng = np.random.default_rng(1)
    is_gap = pl.Series(rng.random(PEOPLE.height) < 0.3)
    stack = pl.concat(
        PEOPLE.with_columns(
            pl.lit(k).alias(name),
            x=pl.when(~is_gap).then("x").otherwise(pl.Series(rng.normal(size=800)) if k else None),
        )
        for k in numbers
    )
    scored = stack.match.group_by(name).propensity("t", X, missing="indicate")
    return scored.match.group_by(name).weight("t", "propensity")


@pytest.mark.parametrize("estimand", ["ATT", "ATE", "ATO"])
def test_a_score_for_the_other_group(backend, estimand):
    frame = PEOPLE.with_columns(s=1 - pl.col("s"))
    with pytest.warns(MatchWarning, match="probability of the other group"):
        backend.call(frame, "weight", "t", "s", estimand=estimand)


def test_a_score_that_says_nothing_is_not_reversed():
    for seed in range(40):
        noise = np.random.default_rng(seed).uniform(0.35, 0.42, PEOPLE.height)
        assert PEOPLE.with_columns(s=noise).match.weight("t", "s").height == PEOPLE.height


@pytest.mark.parametrize("estimand", ["ATT", "ATC", "ATE"])
def test_entropy_weights_without_their_sampling_weights(backend, estimand):
    survey = PEOPLE.with_columns(w=1.0 + pl.int_range(pl.len()) % 3)
    weighted = survey.match.weight("t", balance=X, sampling_weights="w", estimand=estimand)
    for verb, argument in (("effect", "y"), ("balance", X), ("table1", X)):
        with pytest.warns(MatchWarning, match="Pass sampling_weights='w'"):
            backend.call(weighted, verb, "t", argument)
        assert backend.call(weighted, verb, "t", argument, sampling_weights="w").height
    assert survey.match.weight("t", balance=X, estimand=estimand).match.effect("t", "y").height


@pytest.mark.parametrize(
    ("verb", "arguments"), [("effect", ["y"]), ("balance", [X]), ("survival", ["dead", "time"])]
)
def test_the_original_rows_are_no_imputation(backend, verb, arguments):
    with pytest.raises(MatchError, match="copy 0 of .* lacks 2\\d\\d values of 'x'"):
        backend.call(copies([0, 1, 2]), verb, "t", *arguments, imputations="k")
    from_zero = copies([1, 2, 3]).with_columns(pl.col("k") - 1)
    assert backend.call(from_zero, verb, "t", *arguments, imputations="k").height


@pytest.mark.parametrize("name", [".imp", "_Imputation_", "imputation", "_mi_m"])
def test_stacked_copies_that_are_not_pooled(name):
    stack = copies([1, 2, 3], name).match
    with pytest.warns(MatchWarning, match="seems to number 3 stacked copies"):
        stack.survival("t", "dead", "time")
    with pytest.warns(MatchWarning, match="seems to number 3 stacked copies"):
        stack.effect("t", "y")
    assert stack.group_by(name).effect("t", "y").height == 3


@pytest.mark.parametrize("times", [[2, 5], None])
def test_survival_pools_by_rubins_rules(backend, times):
    stack = copies([1, 2, 3]).with_columns(old=pl.col("age") > 60)
    options = {"times": times, "by": ["old"], "imputations": "k"}
    pooled = backend.call(stack, "survival", "t", "dead", "time", **options)
    each = stack.match.group_by("old", "k").survival("t", "dead", "time", times=times)
    variance = (pl.col("std_error") ** 2).mean() + pl.col("risk").var() * 4 / 3
    expected = each.group_by("old", "group", "time", maintain_order=True).agg(
        pl.col("at_risk", "risk").mean(), std_error=variance.sqrt()
    )
    assert_frame_equal(pooled.select(expected.columns), expected, check_dtypes=False)
    assert (pooled["conf_low"] <= pooled["risk"]).all()


@pytest.mark.parametrize("count", [1, 2, 6])
def test_survival_with_few_clusters(count):
    verbs = WEIGHTED.with_columns(site=pl.int_range(pl.len()) % count).match
    for draw in (verbs.survival, verbs.plot.survival):
        with pytest.warns(MatchWarning, match="effective clusters of cluster column 'site'"):
            draw("t", "dead", "time", cluster="site")


def test_the_follow_up_is_no_covariate():
    timed, pairs = {"time": "time", "horizon": 5}, PEOPLE.match.optimal("t", "s").match
    for call in (
        lambda: pairs.effect("t", "dead", adjust="age + np.log(time)", **timed),
        lambda: pairs.subgroups("t", "dead", "time", **timed),
        lambda: pairs.conditional("dead", ["t", "time"], time="time"),
        lambda: pairs.report("t", "s", ["time"], outcome="dead", time="time", measure="rate_ratio"),
        lambda: PEOPLE.match.study("t", [*X, "time"], outcomes={"dead": {"time": "time"}}),
    ):
        with pytest.raises(MatchError, match="'time'.*Leave it out"):
            call()


@pytest.mark.parametrize(
    ("top", "codes"), [(600, [9999]), (600, [7777, 9999]), (30, [99]), (5, [7, 9]), (600, [-9])]
)
def test_a_code_for_dont_know_in_an_outcome(top, codes):
    answers = np.random.default_rng(0).integers(1, top + 1, PEOPLE.height)
    assert WEIGHTED.with_columns(y=answers).match.effect("t", "y").height
    answers[:8] = np.resize(codes, 8)
    with pytest.warns(MatchWarning, match=f"{codes[-1]} in \\d rows, far from its other values"):
        WEIGHTED.with_columns(y=answers).match.effect("t", "y")


@pytest.mark.parametrize(("low", "high"), [(0, 9), (5, 9), (0, 99), (-9, 9), (1, 999)])
def test_a_scale_may_end_in_nines(low, high):
    answers = np.resize(np.linspace(low, high, min(high - low + 1, 300)).round(), PEOPLE.height)
    assert WEIGHTED.with_columns(y=answers).match.effect("t", "y").height


@pytest.mark.parametrize("horizon", [1.1, 0.7, 2.3])
@pytest.mark.parametrize("dtype", [pl.Float32, pl.Float64])
def test_float32_times_keep_the_events_on_the_horizon(dtype, horizon):
    exact = WEIGHTED.with_columns(time=(pl.col("time") * 10).ceil() / 10)
    stored = exact.cast({"time": pl.Float32}).cast({"time": dtype})
    options = {"time": "time", "horizon": horizon, "details": True}
    assert_frame_equal(*(f.match.effect("t", "dead", **options) for f in (stored, exact)))
    assert_frame_equal(
        *(f.match.survival("t", "dead", "time", times=[horizon]) for f in (stored, exact))
    )


def test_float32_times_give_a_cohort_the_same_follow_up():
    times = ["start", "end", "match_time"]
    exact = treated_in_time().with_columns((pl.col(times) / 100).ceil() / 10)
    lengths = [
        frame.match.follow_up("end", "died", treated_at="start")["match_follow_up"]
        for frame in (exact, exact.cast(dict.fromkeys(times, pl.Float32)))
    ]
    assert np.abs(lengths[0] - lengths[1]).max() < 1e-12


def test_a_pooled_jackknife_has_barnard_and_rubins_freedom():
    stack = copies([1, 2, 3, 4]).with_columns(site=pl.int_range(pl.len()) % 800 % 6).match
    options = {"cluster": "site", "errors": "jackknife"}
    each = stack.group_by("k").effect("t", "y", **options)
    between = each["estimate"].var() * 5 / 4
    total = (each["std_error"] ** 2).mean() + between
    share, complete = between / total, 5
    freedom = 1 / (share**2 / 3 + (complete + 3) / ((complete + 1) * complete * (1 - share)))
    row = stack.effect("t", "y", imputations="k", **options).row(0, named=True)
    margin = student.ppf(0.975, freedom) * total**0.5
    assert row["conf_high"] - row["estimate"] == pytest.approx(margin)


def test_a_rate_ratio_of_counts_has_the_plain_e_value():
    visits = np.random.default_rng(0).poisson(PEOPLE["time"] * (1 + PEOPLE["t"]))
    options = {"measure": "rate_ratio", "time": "time", "details": True}
    row = WEIGHTED.with_columns(v=visits).match.effect("t", "v", **options).row(0, named=True)
    for ratio, e_value in (("estimate", "e_value"), ("conf_low", "e_value_limit")):
        assert row[e_value] == pytest.approx(row[ratio] + (row[ratio] * (row[ratio] - 1)) ** 0.5)


def levels_of(values, convert=lambda frame: frame):
    frame = convert(WEIGHTED.to_pandas().assign(g=values))
    return list(frame.match.subgroups("t", "y", "g", missing="skip_sets")["level"])


@pytest.mark.parametrize("convert", [lambda frame: frame, pl.from_pandas])
@pytest.mark.parametrize(
    ("values", "levels"),
    [
        ([5.397605346934028e-79, 0, 1, 2], ["0", "1", "2"]),
        ([0.0, -0.0, 1], ["0", "1"]),
        (np.array([0.1, 0.7], np.float32), ["0.1", "0.7"]),
        (["F", "M"] * 15 + ["", " "], ["F", "M"]),
    ],
)
def test_subgroups_are_read_as_covariates_are(convert, values, levels):
    assert levels_of(np.resize(values, PEOPLE.height), convert) == levels


def test_subgroups_keep_a_categorys_order_and_refuse_stray_spellings():
    order = ["young", "middle", "old", "unused"]
    assert levels_of(pd.Categorical(np.resize(order[:3], 800), order)) == order[:3]
    assert levels_of(pd.Categorical(np.resize([2.0, 10.0], 800), [10.0, 2.0])) == ["10", "2"]
    with pytest.raises(MatchError, match="differ only in case"):
        levels_of(np.resize(["F", "f", "M"], 800))


@pytest.mark.parametrize("dtype", ["category", "interval"])
def test_the_bands_of_cut_work_in_every_role(dtype):
    frame = PEOPLE.to_pandas()
    frame["band"] = pd.cut(frame.age, [0, 55, 65, 120]).astype(dtype)
    frame["dose"] = pd.cut(frame.t, [-1, 0, 1]).astype(dtype)
    frame["text"] = pd.cut(frame.age, [0, 55, 65, 120], labels=list("abc"))
    treated = {"treated": pd.Interval(0, 1)}
    studies = [
        frame.match.study("dose", ["x", by], outcomes="y", exact=by, subgroups=by, **treated)
        for by in ("band", "text")
    ]
    pd.testing.assert_frame_equal(studies[0].effects, studies[1].effects)
    table = studies[0].matched.match.subgroups("dose", "y", "band", **treated)
    assert list(table["level"]) == ["(0, 55]", "(55, 65]", "(65, 120]"]
    assert len(frame.match.coarsened("t", ["band"]).match_class.unique()) == 3
    names = {"df": frame}
    exec(studies[0].code, names)
    assert names["matched_1"].estimate[0] == studies[0].effects.estimate[1]
