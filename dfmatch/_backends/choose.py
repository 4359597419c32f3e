"""Picks the back end for a frame."""

import sys
from typing import Any

import pandas as pd
import polars as pl

from dfmatch._backends.base import Backend
from dfmatch._backends.pandas_frame import PandasFrame
from dfmatch._backends.polars_eager import PolarsEager
from dfmatch._backends.polars_lazy import PolarsLazy
from dfmatch._errors import MatchError


def backend_for(frame: Any, id_name: object = None) -> Backend:
    spark = sys.modules.get("pyspark.sql")  # Whoever has a Spark frame has imported it.
    if spark and isinstance(frame, spark.DataFrame):
        from dfmatch._backends.spark.frame import SparkFrame

        return SparkFrame(frame, id_name)
    if id_name is not None:
        raise MatchError(
            "id= gives a Spark frame a row order, and this frame has its own. Sort it instead."
        )
    if isinstance(frame, pl.DataFrame):
        return PolarsEager(frame)
    if isinstance(frame, pl.LazyFrame):
        return PolarsLazy(frame)
    if isinstance(frame, pd.DataFrame):
        return PandasFrame(frame)
    if isinstance(frame, Backend):
        return frame
    raise MatchError(
        f"dfmatch works on Polars, pandas and Spark frames, not on {type(frame).__name__}. "
        "Convert it first, for example with pl.DataFrame(...)."
    )
