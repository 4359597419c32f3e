import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf
from polars.testing import assert_frame_equal
from scipy.stats import ks_2samp

from dfmatch import SD, MatchError
from tests.support.advice import ignores
from tests.support.studies import REFERENCE, confounded, groups, nhefs, reference_call

NAMES = ["age", "income", "region"]
SCORED = confounded(400).match.propensity("t", NAMES, name="s")
MATCHES = {
    "ratio": lambda m, **more: m.nearest("t", "s", caliper=0.01, ratio=3, **more),
    "replace": lambda m, **more: m.nearest("t", "s", caliper=0.01, ratio=2, replace=True, **more),
    "full": lambda m, **more: m.full("t", "s", estimand="ATE", **more),
}
ESTIMANDS = {"ratio": "ATT", "replace": "ATT", "full": "ATE"}
kinds = pytest.mark.parametrize("kind", MATCHES)
errors = (MatchError, pl.exceptions.ComputeError)


@pytest.mark.parametrize("run", REFERENCE["nearest"], ids=lambda run: str(run["call"]))
def test_a_whole_study_equals_r(backend, run):
    by, options = reference_call(run)
    covariates = REFERENCE["covariates"]
    scored = backend.call(nhefs(), "propensity", "qsmk", covariates)
    matched = backend.call(scored, "nearest", "qsmk", "propensity", by=by, **options)
    effect = backend.call(matched, "effect", "qsmk", "wt82_71")
    assert effect.row(0)[:2] == pytest.approx((run["estimate"], run["std_error"]), abs=1e-9)
    assert backend.call(matched, "summary", "qsmk", before=nhefs())["control_ess"][
        0
    ] == pytest.approx(run["control_ess"], abs=1e-9)
    table = backend.call(matched, "balance", "qsmk", covariates, before=nhefs())
    before = REFERENCE["nearest"][0]["balance_before"]
    for phase, expected in (("before", before), ("after", run["balance_after"])):
        for row, wanted in zip(table.to_dicts(), expected, strict=True):
            row[f"covariate_{phase}"] = row["covariate"].replace("=", "")
            assert {name: row[f"{name}_{phase}"] for name in wanted} == pytest.approx(
                wanted, abs=1e-9
            )


@ignores("little data")
@pytest.mark.parametrize("kind", ["ratio", "full"])
def test_effect_equals_statsmodels(backend, kind):
    matched = MATCHES[kind](SCORED.match)
    table = matched.cast({"t": int}).to_pandas()
    fit = smf.wls("y ~ t", table, weights=table["match_weight"]).fit(
        cov_type="cluster", cov_kwds={"groups": table["match_id"]}
    )
    expected = (fit.params["t"], fit.bse["t"], *fit.conf_int(0.1).loc["t"], fit.pvalues["t"])
    assert backend.call(matched, "effect", "t", "y", level=0.9).row(0) == pytest.approx(
        expected, rel=1e-8, abs=0
    )


@pytest.mark.parametrize("estimand", ["ATT", "ATC", "ATE"])
def test_balance_of_a_full_matching(estimand):
    matched = SCORED.match.full("t", "s", estimand=estimand)
    row = matched.match.balance("t", ["age"], before=SCORED, estimand=estimand).row(0, named=True)
    treated, controls = matched.filter("t"), matched.filter(~pl.col("t"))
    means = [np.average(part["age"], weights=part["match_weight"]) for part in (treated, controls)]
    spreads = [np.cov(part["age"], aweights=part["match_weight"]) for part in (treated, controls)]
    plain = treated["age"].var(), controls["age"].var()
    scale = {"ATT": plain[0], "ATC": plain[1], "ATE": np.mean(plain)}[estimand] ** 0.5
    assert row["smd_after"] == pytest.approx((means[0] - means[1]) / scale)
    assert row["variance_ratio_after"] == pytest.approx(spreads[0] / spreads[1])
    assert row["ks_before"] == pytest.approx(ks_2samp(treated["age"], controls["age"]).statistic)


@ignores("little data")
@kinds
def test_each_stratum_is_reported_as_if_alone(backend, kind):
    matched = MATCHES[kind](SCORED.match.group_by("g"))
    estimand = ESTIMANDS[kind]
    balance = backend.call(
        matched, "balance", "t", NAMES, by=["g"], before=SCORED, estimand=estimand
    )
    effect = backend.call(matched, "effect", "t", "y", by=["g"])
    assert balance.columns[0] == effect.columns[0] == "g"
    for g in range(3):
        alone = matched.filter(g=g).match
        assert_frame_equal(
            balance.filter(g=g).drop("g"),
            alone.balance("t", NAMES, before=SCORED.filter(g=g), estimand=estimand),
        )
        assert_frame_equal(effect.filter(g=g).drop("g"), alone.effect("t", "y"))


@pytest.mark.parametrize("kind", ["ratio", "replace"])
def test_keep_all_is_its_own_before(backend, kind):
    matched, everyone = (MATCHES[kind](SCORED.match, keep=keep) for keep in ("matched", "all"))
    expected = matched.match.balance("t", NAMES, before=SCORED.lazy())
    assert_frame_equal(backend.call(everyone, "balance", "t", NAMES), expected)
    assert_frame_equal(backend.call(everyone, "balance", "t", NAMES, before=SCORED), expected)
    everyone = everyone.with_columns(y=pl.when(pl.col("match_weight") > 0).then("y"))
    assert_frame_equal(backend.call(everyone, "effect", "t", "y"), matched.match.effect("t", "y"))


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize(
    "column",
    [
        pl.col("age"),
        pl.col("age") // 7,
        pl.col("income") ** 9,
        pl.col("y") % 0.01,
        pl.col("g") * 0 + 2,
    ],
    ids=range(5),
)
def test_large_frames_give_scipys_ks_and_numpys_moments(monkeypatch, column, threads):
    monkeypatch.setattr("polars.thread_pool_size", lambda: threads)
    monkeypatch.setattr("dfmatch._engine.threads.ROWS_WORTH_A_THREAD", 100)
    matched = confounded(120_000).with_columns(x=column).match.optimal("t", "age", keep="all")
    row = matched.match.balance("t", ["x"]).row(0, named=True)
    for phase, rows in (("before", matched), ("after", matched.drop_nulls("match_id"))):
        treated, controls = (rows.filter(t=t)["x"] for t in (True, False))
        expected = ks_2samp(treated, controls, method="asymp").statistic
        assert row[f"ks_{phase}"] == pytest.approx(expected, abs=1e-11)
        ratio = treated.var() / controls.var() if controls.var() else None
        assert row[f"variance_ratio_{phase}"] == pytest.approx(ratio)


def test_without_a_before_the_matched_rows_set_the_scale(backend):
    matched = MATCHES["ratio"](SCORED.match)
    with pytest.warns(UserWarning, match="_before columns are null.*before="):
        table = backend.call(matched, "balance", "t", NAMES)
    assert table.select(pl.col("^.*_before$").is_null().all()).row(0) == (True,) * 5
    assert table["smd_after"].equals(matched.match.balance("t", NAMES, before=matched)["smd_after"])


def test_a_formula_gives_its_columns_and_then_its_terms(backend):
    matched = MATCHES["ratio"](SCORED.match, keep="all")
    table = backend.call(matched, "balance", "t", "np.log(income) + C(g)")
    assert table["covariate"].to_list() == ["income", "g=0", "g=1", "g=2", "np.log(income)"]


@ignores("no estimate")
@ignores("little data")
def test_undefined_figures_are_null(backend):
    frame = groups([1, 5, 9], [1, 1.1, 1.2]).with_columns(
        c=0.1, y=pl.col("s") * 2, g=pl.Series([0, 0, 1, 0, 0, 0])
    )
    matched = frame.match.optimal("t", "s", caliper=1, ratio=3, keep="all")
    row = backend.call(matched, "balance", "t", ["c"]).row(0, named=True)
    assert (row["mean_control_after"], row["smd_after"], row["variance_ratio_before"]) == (
        0.1,
        None,
        None,
    )
    assert backend.call(matched, "effect", "t", "y", by=["g"]).rows() == [
        (0, pytest.approx(-0.2), None, None, None, None),
        (1, None, None, None, None, None),
    ]
    assert backend.call(matched, "balance", "t", ["s"], by=["g"]).row(1) == (1, "s", 9, *[None] * 9)
    assert backend.call(matched.clear(), "effect", "t", "y").row(0) == (None,) * 5
    nobody = backend.call(matched.clear(), "balance", "t", ["s"], by=["g"], before=frame)
    assert nobody.select("g", "mean_treated_before", "smd_after").rows() == [
        (0, 3, None),
        (1, 9, None),
    ]


def test_balance_of_an_empty_study(backend):
    empty = SCORED.clear()
    table = backend.call(MATCHES["ratio"](empty.match), "balance", "t", NAMES, before=empty)
    # An empty text column has no levels, but pandas 2 cannot tell it from an empty number column.
    assert table.rows()[:2] == [("age", *[None] * 10), ("income", *[None] * 10)]


def test_names_are_never_patterns(backend):
    def study(frame, t, age, region, y, g, prefix):
        scored = backend.call(frame, "propensity", t, [age, region], by=[g], name=prefix)
        options = {"by": [g], "prefix": prefix}
        matched = backend.call(
            scored, "nearest", t, prefix, replace=True, within={age: 5}, **options
        )
        balance = backend.call(matched, "balance", t, [age, region], before=frame, **options)
        return balance["smd_after"].to_list(), backend.call(
            matched, "effect", t, y, **options
        ).rows()

    names = {"t": "^t$", "age": "*", "region": "^.*$", "y": "^y$", "g": "^g$"}
    assert study(SCORED.rename(names), *names.values(), "^") == study(SCORED, *names, "m_")


@ignores("broken sets")
def test_missing_values(backend):
    matched = MATCHES["ratio"](SCORED.match, keep="all")
    holed = matched.with_columns(
        pl.when(pl.col("age") < 60).then(pl.col(name)) for name in ("y", "income")
    )
    for verb, argument in (("effect", "y"), ("balance", NAMES)):
        with pytest.raises(errors, match="missing values"):
            backend.call(holed, verb, "t", argument)
        expected = getattr(matched.filter(pl.col("age") < 60).match, verb)("t", argument)
        assert_frame_equal(backend.call(holed, verb, "t", argument, missing="skip"), expected)


@kinds
@pytest.mark.parametrize("keep", ["matched", "all"])
@pytest.mark.parametrize("form", ["parquet", "csv"])
@pytest.mark.parametrize("library", [pl, pd], ids=["polars", "pandas"])
@ignores("little data")
def test_a_saved_frame_gives_the_same_reports(tmp_path, kind, keep, form, library):
    frame = SCORED.with_columns(
        level=pl.col("g").cast(pl.String), site=pl.col("region").cast(pl.Categorical)
    )
    # Unmatched rows come first, so that a reader sees no id while it guesses the types.
    frame = pl.concat([frame.head(120).with_columns(t=False, s=9.0), frame])
    frame = frame if library is pl else frame.to_pandas()
    matched = MATCHES[kind](frame.match.group_by("site"), keep=keep)
    path = tmp_path / "matched"
    if library is pl:
        getattr(matched, f"write_{form}")(path)
    else:
        getattr(matched, f"to_{form}")(path, index=False)

    def reports(table):
        grouped = table.match.group_by("site")
        results = [
            grouped.summary("t", before=frame),
            grouped.effect("t", "y"),
            grouped.balance("t", ["age", "level"], before=frame, estimand=ESTIMANDS[kind]),
            table.match.pairs("t")[["match_id", "match_distance", "y_treated", "y_control"]],
        ]
        results = [r if library is pl else pl.from_pandas(r) for r in results]
        return [result.cast({pl.Categorical: pl.String}) for result in results]

    for found, expected in zip(
        reports(getattr(library, f"read_{form}")(path)), reports(matched), strict=True
    ):
        assert_frame_equal(found, expected)


def test_refusals():
    matched = MATCHES["ratio"](SCORED.match).match
    for call, message in [
        (lambda: matched.effect("t", "y", level=95), "level must lie between"),
        (lambda: matched.effect("t", "region"), "outcome column 'region' is String"),
        (lambda: matched.balance("t", NAMES, estimand="ATO"), "estimand='ATO'"),
        (lambda: matched.balance("t", NAMES, before=SCORED.to_pandas()), "Convert one"),
        (
            lambda: matched.balance("t", NAMES, before=SCORED.with_columns(region=1)),
            "one type in both",
        ),
        (
            lambda: matched.group_by("g").balance("t", NAMES, before=SCORED.filter(g=0)),
            "lacks a stratum",
        ),
    ]:
        with pytest.raises(MatchError, match=message):
            call()


def test_a_lazy_study_reads_nothing_until_it_is_collected():
    def explode(frame):
        raise AssertionError("the frame was read")

    def study(frame):
        matched = frame.match.propensity("t", NAMES).match.optimal(
            "t", "propensity", caliper=SD(0.2)
        )
        return matched.match.balance("t", NAMES, before=frame), matched.match.effect("t", "y")

    for lazy, eager in zip(study(SCORED.lazy().map_batches(explode)), study(SCORED), strict=True):
        assert lazy.collect_schema() == eager.schema
