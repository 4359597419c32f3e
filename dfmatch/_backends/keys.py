"""Puts a report's stratum keys in front of it, for the Polars and Spark back ends."""

from collections.abc import Iterable

import polars as pl

from dfmatch._backends.shapes import Report
from dfmatch._columns.field import Data, as_data
from dfmatch._columns.stacking import common_dtype, stack_keys


def keyed_schema(report: Report) -> dict[str, pl.DataType]:
    reading = report.reading
    others = reading.before_keys or reading.keys
    keys = {
        str(key.name): common_dtype(key.dtype, other.dtype)
        for key, other in zip(reading.keys, others, strict=True)
    }
    return {**keys, **report.schema}


def keyed_table(report: Report, data: Data) -> pl.DataFrame:
    table, reading = report.compute(data), report.reading
    if not reading.keys:
        return table
    stacked = stack_keys(reading.keys, reading.before_keys, data)
    return with_keys(table, as_data(reading.keys, stacked), report.schema)


def with_keys(table: pl.DataFrame, keys: Data, names: Iterable[str]) -> pl.DataFrame:
    """The keys at the table's "row", and then its columns `names`."""
    found = {str(key.name): values.gather(table["row"]) for key, values in keys.items()}
    return pl.DataFrame({**found, **{name: table[name] for name in names}})
