"""Runs one call on each kind of frame, from and to a Polars DataFrame."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd
import polars as pl


@dataclass(frozen=True)
class Backend:
    name: str
    wrap: Callable
    unwrap: Callable

    def call(self, frame, verb, *args, by=(), **options):
        wrapped = self.wrap(frame)
        if options.get("before") is not None:
            options["before"] = self.wrap(options["before"])
        namespace = wrapped.match.group_by(*by) if by else wrapped.match
        result = getattr(namespace, verb)(*args, **options)
        if isinstance(result, float):
            return result
        assert type(result) is type(wrapped)
        return self.unwrap(result)


def _collect(engine):
    def collect(lazy):
        frame = lazy.collect(engine=engine)
        assert lazy.collect_schema() == frame.schema
        return frame

    return collect


def _nullable(frame):
    table = frame.to_pandas()
    kinds = {"i": "Int64", "f": "Float64", "b": "boolean"}
    return table.astype({name: kinds.get(d.kind, d) for name, d in table.dtypes.items()})


def _from_pandas(frame):
    assert isinstance(frame, pd.DataFrame)
    return pl.from_pandas(frame.reset_index(drop=True))


BACKENDS = [
    Backend("polars", lambda frame: frame, lambda frame: frame),
    Backend("lazy", pl.DataFrame.lazy, _collect("in-memory")),
    Backend("streaming", pl.DataFrame.lazy, _collect("streaming")),
    Backend("pandas", pl.DataFrame.to_pandas, _from_pandas),
    Backend("pandas-nullable", _nullable, _from_pandas),
    Backend("pandas-arrow", lambda f: f.to_pandas(use_pyarrow_extension_array=True), _from_pandas),
]
