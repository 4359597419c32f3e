"""A CSV as people save it gives the clean result, or an error that names the cause."""

import io

import pandas as pd
import polars as pl
import pytest

from dfmatch import MatchError
from tests.support.studies import confounded

CLEAN = confounded(300).with_columns(
    pl.col("age").round(1),
    pl.col("income").round().cast(int),
    t=pl.when("t").then(pl.lit("yes")).otherwise(pl.lit("no")),
)
readers = pytest.mark.parametrize("read", [pl.read_csv, pd.read_csv], ids=["polars", "pandas"])


def estimate(read, text):
    frame = read(io.BytesIO(text.encode()))
    scored = frame.match.propensity("t", ["age", "income", "region", "g"], treated="yes")
    matched = scored.match.optimal("t", "propensity", caliper=0.05, treated="yes")
    return matched.match.effect("t", "y", treated="yes")["estimate"][0]


def as_text(name, change):
    return CLEAN.with_columns(change(pl.col(name).cast(pl.String)).alias(name)).write_csv()


def one_cell(name, value):
    return as_text(
        name, lambda text: pl.when(pl.int_range(pl.len()) == 3).then(pl.lit(value)).otherwise(text)
    )


FAULTS = {
    "semicolons": (CLEAN.write_csv(separator=";"), "separator=';'"),
    "tabs": (CLEAN.write_csv(separator="\t"), r"separator='\\t'"),
    "decimal commas": (
        as_text("age", lambda text: text.str.replace(r"\.", ",")),
        "'age'.*decimal_comma",
    ),
    "outcome commas": (
        as_text("y", lambda text: text.str.replace(r"\.", ",")),
        "'y'.*decimal_comma",
    ),
    "dollars": (as_text("income", lambda text: "$" + text), "'income' is text, but looks numeric"),
    "units": (as_text("age", lambda text: text + " years"), "'age' is text, but looks numeric"),
    "ids": (as_text("income", lambda text: "person " + text), "'income' is text with .* distinct"),
    "stray word": (one_cell("income", "unknown"), "'unknown' is not a number"),
    "NA number": (one_cell("age", "NA"), "'age'.*(null_values='NA'|1 missing value)"),
    "NA code": (one_cell("g", "NA"), "'g'.*(null_values='NA'|1 missing value)"),
    "NA label": (one_cell("region", "NA"), "'region'.*(null_values='NA'|1 missing value)"),
    "empty cell": (one_cell("age", None), "'age' has 1 missing value"),
    "recased treatment": (one_cell("t", "Yes"), r"3 labels.*'Yes' \(1 row\)"),
    "recased label": (
        one_cell("region", "West "),
        "differ only in case or spaces: 'West ', 'west'",
    ),
    "wide letters": (one_cell("region", "\uff57est"), "differ only in case or spaces"),
    "padded header": (CLEAN.rename({"age": " age "}).write_csv(), "Did you mean ' age '"),
    "recased header": (CLEAN.rename({"t": "T"}).write_csv(), "Did you mean 'T'"),
}


@readers
@pytest.mark.parametrize("fault", FAULTS)
def test_the_error_names_the_cause(read, fault):
    text, message = FAULTS[fault]
    with pytest.raises(MatchError, match=message):
        estimate(read, text)


@readers
def test_harmless_forms_give_the_clean_result(read):
    expected = estimate(pl.read_csv, CLEAN.write_csv())
    for options in ({"include_bom": True}, {"line_terminator": "\r\n"}, {"quote_style": "always"}):
        assert estimate(read, CLEAN.write_csv(**options)) == pytest.approx(expected)


def test_a_misspelt_label_is_named():
    with pytest.warns(UserWarning, match="one group only: region='wets'"):
        estimate(pl.read_csv, one_cell("region", "wets"))


def test_padded_counts_are_not_categories():
    with pytest.raises(MatchError, match="looks numeric.*Strip any spaces"):
        CLEAN.with_columns(g=pl.format(" {}", "g")).match.propensity("t", ["g"], treated="yes")


def test_declared_categories_are_trusted():
    frame = CLEAN.with_columns(pl.col("region").replace("north", "NA"))
    expected = CLEAN.match.propensity("t", ["region"], treated="yes")["propensity"].to_list()
    for table, covariates in (
        (frame.cast({"region": pl.Categorical}), ["region"]),
        (frame, "C(region)"),
    ):
        scored = table.match.propensity("t", covariates, treated="yes")
        assert scored["propensity"].to_list() == pytest.approx(expected)
