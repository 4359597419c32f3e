"""What pandas makes of SAS, SPSS and Stata files, and columns that are held in few bits."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal

from dfmatch import Mahalanobis, MatchError, MatchWarning
from tests.support.advice import ignores
from tests.support.studies import confounded

FRAME = confounded(600).with_columns(salary=(pl.int_range(600) * 37 % 25 + 20) * 1000)
SAS_ZERO = 16.0**-65


@pytest.mark.parametrize(
    "call",
    [
        lambda d: d.match.propensity("t", ["salary"]),
        lambda d: d.match.balance("t", "salary + age"),
        lambda d: d.match.optimal("t", distance=Mahalanobis(["salary", "age"])),
        lambda d: d.match.coarsened("t", ["salary"]),
        lambda d: d.match.full("t", "age").match.effect("t", "y", adjust=["salary"]),
    ],
)
def test_a_salary_that_became_a_category(tmp_path, call):
    path = tmp_path / "study.dta"
    table = FRAME.select("t", "age", "y", pl.col("salary").cast(pl.Int32)).to_pandas()
    table.to_stata(path, write_index=False, value_labels={"salary": {-9: "refused"}})
    with pytest.warns(MatchWarning, match="'salary' is a category of 25 numbers.*convert_categ"):
        call(pd.read_stata(path))
    assert call(pd.read_stata(path, convert_categoricals=False)).equals(
        call(table.astype({"t": "int8"}))
    )


def test_ids_have_a_quiet_way():
    table = FRAME.to_pandas().astype({"salary": "category"})
    with pytest.warns(MatchWarning, match=r"rename_categories\(str\)"):
        expected = table.match.propensity("t", ["salary"]).propensity
    for frame, covariates in (
        (table, "C(salary)"),
        (table.assign(salary=table.salary.cat.rename_categories(str)), ["salary"]),
        (table.assign(salary=table.salary.cat.codes.astype("category")), ["salary"]),
    ):
        assert_allclose(frame.match.propensity("t", covariates).propensity, expected)


def test_statas_missing_codes(tmp_path):
    path = tmp_path / "study.dta"
    FRAME.select("t", age=pl.when(pl.int_range(600) > 3).then("age")).to_pandas().to_stata(path)
    with pytest.raises(MatchError, match="convert_missing=False"):
        pd.read_stata(path, convert_missing=True).match.propensity("t", ["age"])


@pytest.mark.parametrize("blank", ["", "  "])
def test_blank_text_is_a_gap(backend, blank):
    null, empty = (
        FRAME.with_columns(region=pl.when(pl.int_range(600) % 9 > 0).then("region").otherwise(gap))
        for gap in (None, pl.lit(blank))
    )
    with pytest.raises(Exception, match="'region' has 67 missing values.*blank.*'indicate'"):
        backend.call(empty, "propensity", "t", ["region"])
    for missing in ("indicate", "skip"):
        found, expected = (
            backend.call(frame, "coefficients", "t", ["region"], missing=missing)
            for frame in (empty, null)
        )
        assert_frame_equal(found, expected)


@ignores("lost rows")
def test_a_sas_zero_is_zero_in_every_role(backend):
    plain = FRAME.select(
        "age",
        pl.col("t").cast(float),
        dead=(pl.col("y") > 6.5).cast(float),
        flag=(pl.col("g") == 0).cast(float),
        w=(pl.int_range(600) % 4).cast(float),
    )

    def study(frame):
        weighted = {"sampling_weights": "w"}
        classes = backend.call(frame, "subclass", "t", "age", classes=60, **weighted)
        return [
            classes.select("match_weight"),
            backend.call(classes, "effect", "t", "dead", measure="risk_ratio", **weighted),
            backend.call(frame, "balance", "t", "flag + I(w == 0)", treated=0),
            backend.call(frame, "risk_set", "age", event="dead", seed=1).select("match_row"),
        ]

    from_sas = plain.with_columns(pl.all().replace(0.0, SAS_ZERO))
    for found, expected in zip(study(from_sas), study(plain), strict=True):
        assert_frame_equal(found, expected)


@pytest.mark.parametrize(
    "call",
    [
        lambda d: d.match.coarsened("t", ["x"], bins={"x": [0.7]})["match_class"],
        lambda d: d.match.subclass("t", "x", classes=[0.7])["match_class"],
        lambda d: d.match.trim("t", "x", between=(0.7, 0.8))["t"],
        lambda d: d.match.balance("t", "I(x >= 0.7) + I(x.between(0.7, 0.8))")[
            "mean_treated_before"
        ][1:],
    ],
)
@pytest.mark.parametrize("dtype", [np.float32, np.float16])
def test_narrow_floats_compare_as_they_were_typed(call, dtype):
    table = pd.DataFrame({"t": [0, 1] * 4, "x": np.repeat([0.6, 0.7, 0.8, 0.9], 2)})
    assert call(table.astype({"x": dtype})).tolist() == call(table).tolist()
