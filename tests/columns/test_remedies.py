"""Following an error's advice gives the right result."""

import io
import re
from functools import partial

import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from dfmatch import MatchError, MatchWarning
from tests.support.studies import confounded

FRAME = confounded(400)
MATCHED = FRAME.match.optimal("t", "age", keep="all")


def message(call):
    with pytest.raises(MatchError) as caught:
        call()
    return str(caught.value)


@pytest.mark.parametrize("labels", [("yes", "no"), ("dead", "alive")])
def test_a_labelled_outcome_is_to_be_compared(backend, labels):
    frame = MATCHED.with_columns(
        y=pl.when(pl.col("y") > 6).then(pl.lit(labels[0])).otherwise(pl.lit(labels[1]))
    )
    text = message(lambda: backend.call(frame, "effect", "t", "y"))
    assert "df['y'] == " in text
    assert not re.search("null_values=.*(yes|no|dead|alive)'", text)


def test_bytes_are_to_be_decoded():
    table = FRAME.to_pandas().assign(region=lambda d: d.region.str.encode("ascii"))
    for call in (
        lambda: table.match.propensity("t", ["region"]),
        lambda: table.match.optimal("region", "age"),
    ):
        assert re.search("Decode.*encoding=", message(call))


@pytest.mark.parametrize("first", [2100, 94_100])
def test_codes_are_to_be_declared(first):
    codes = (pl.int_range(400) % 30 + first).cast(pl.String).str.zfill(5)
    text = message(lambda: FRAME.with_columns(zip=codes).match.propensity("t", ["zip"]))
    assert "ZIP codes or diagnoses, cast the column to Categorical" in text
    assert "to a number" not in text.partition("If they are amounts")[0]


@pytest.mark.parametrize("dtype", [pl.Date, pl.Datetime("us"), pl.Duration("us")], ids=str)
def test_times_are_to_be_counted_in_days(backend, dtype):
    frame = FRAME.with_columns(day=pl.int_range(400).cast(dtype))
    text = message(lambda: backend.call(frame, "subclass", "t", "day"))
    assert "dt.total_days()" in text


@pytest.mark.parametrize(
    ("cells", "advice"),
    [
        (["1,200", "35,000", "950"], "^The commas seem to mark thousands"),
        (["1,2", "35,000", "9"], "^If the file uses decimal commas"),
        (["<5", "7", "9"], "a bound such as"),
        (["refused", "7", "9"], "Only if it marks a gap.*null_values={'s': 'refused'}"),
    ],
)
def test_text_among_numbers(cells, advice):
    text = message(lambda: pl.DataFrame({"t": [1, 0, 0], "s": cells}).match.optimal("t", "s"))
    assert re.search(advice, text.partition("). ")[2])


@pytest.mark.parametrize("title", ["Study of 2020,,,,,", "Study of 2020"])
def test_a_title_above_the_header(title):
    text = f"{title}\n{FRAME.write_csv()}"
    frames = [pd.read_csv(io.StringIO(text))]
    frames += [pl.read_csv(text.encode())] if "," in title else []
    for frame in frames:
        assert "skip_rows=" in message(partial(frame.match.propensity, "t", ["age"]))


def test_all_columns_with_gaps_are_named_at_once(backend):
    frame = FRAME.with_columns(
        pl.when(pl.int_range(400) >= gaps).then(name).alias(name)
        for name, gaps in (("age", 3), ("region", 1), ("g", 2))
    )
    with pytest.raises(Exception, match="'g' has 2 missing.*'age' has 3 missing.*'region' has 1 m"):
        backend.call(frame, "propensity", "t", ["age", "income", "region"], by=["g"])


def test_statas_value_labels(tmp_path):
    table = FRAME.select("t", age=pl.col("age").round().clip(40, 60).cast(pl.Int8)).to_pandas()
    path = tmp_path / "study.dta"
    table.to_stata(path, write_index=False, value_labels={"age": {60: "60+"}})
    with pytest.warns(
        MatchWarning, match="21 categories that mix.*'60\\+'.*convert_categoricals=False"
    ):
        pd.read_stata(path).match.propensity("t", ["age"])
    plain = pd.read_stata(path, convert_categoricals=False).match.propensity("t", ["age"])
    assert_allclose(plain.propensity, table.match.propensity("t", ["age"]).propensity)
