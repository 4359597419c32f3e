"""Signatures and results as plain JSON, so that a record outlives the libraries' versions."""

import inspect
import warnings
from pathlib import Path

import pandas as pd
import polars as pl

import dfmatch

FOLDER = Path(__file__).parent
LIBRARIES = {"polars": pl, "pandas": pd}


def public_callables():
    frame = pl.DataFrame()
    namespaces = {
        "dfmatch": dfmatch,
        "match": frame.match,
        "match.plot": frame.match.plot,
        "expression": pl.col("s").match,
    }
    found = {
        f"{place}.{name}": getattr(namespace, name)
        for place, namespace in namespaces.items()
        for name in dir(namespace)
        if not name.startswith("_")
    }
    return {
        name: value
        for name, value in found.items()
        if callable(value) and not (isinstance(value, type) and issubclass(value, Exception))
    }


def parameters(function):
    """Each one's name, kind and default. A required one has None for its default."""
    return [
        [own.name, own.kind.name, None if own.default is own.empty else repr(own.default)]
        for own in inspect.signature(function).parameters.values()
    ]


def read(library, path):
    reader = "read_parquet" if path.suffix == ".parquet" else "read_csv"
    return getattr(LIBRARIES[library], reader)(path)


def snapshot(call, *frames):
    """A column that only repeats the first frame's value for each "person" has no "values"."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # A later release may add warnings.
        result = call(*frames)
        if isinstance(result, pl.LazyFrame):
            result = result.collect()
    if isinstance(result, float):
        return result
    source = {name: _values(frames[0][name]) for name in frames[0].columns}
    row_of = {person: row for row, person in enumerate(source["person"])}
    rows = [row_of[person] for person in result["person"]] if "person" in result.columns else None
    columns = []
    for name in result.columns:
        column, values = {"name": name, "dtype": _dtype(result[name])}, _values(result[name])
        may_repeat = rows is not None and name in source and name != "person"
        is_carried = may_repeat and values == [source[name][row] for row in rows]
        columns.append(column if is_carried else column | {"values": values})
    if isinstance(result, pd.DataFrame):
        columns.append({"name": "(index)", "dtype": "", "values": result.index.tolist()})
    return columns


def _values(column):
    if isinstance(column, pl.Series):
        return column.to_list()
    return [None if pd.isna(value) else value for value in column.tolist()]


def _dtype(column):
    # pandas 3 gave text a dtype of its own.
    return {"object": "str"}.get(str(column.dtype), str(column.dtype))
