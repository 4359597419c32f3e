"""Spark DataFrames: checks a call on the driver, and plans it."""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any

import polars as pl
from pyspark.sql import DataFrame, types
from pyspark.sql import functions as F

from dfmatch._backends.shapes import Adder, Matching, Reading, Totals, check_key_names
from dfmatch._backends.spark.carried import from_carried, to_carried
from dfmatch._backends.spark.matching import planned
from dfmatch._backends.spark.passes import Passes
from dfmatch._backends.spark.table import (
    plain_name,
    polars_dtype,
    result_fields,
    spark_type,
    with_key_collation,
    without_collation,
)
from dfmatch._backends.spark.task import with_computed
from dfmatch._backends.spark.totals import add_up
from dfmatch._backends.spread import Run, SpreadBackend
from dfmatch._columns.field import Field, find_column
from dfmatch._errors import MatchError


class SparkFrame(SpreadBackend):
    library = "Spark"

    def __init__(self, frame: DataFrame, id_name: object = None) -> None:
        if frame.isStreaming:
            raise MatchError(
                "a stream has no end to match up to. Match each batch in foreachBatch."
            )
        self.frame = frame
        self._id = None if id_name is None else self.field(id_name, "id")

    def __getstate__(self) -> dict[str, Any]:
        return {}  # Work for the executors may refer to a frame, which cannot go with it.

    @property
    def names(self) -> list[str]:
        return list(self.frame.columns)

    def field(self, name: object, role: str) -> Field:
        position = find_column(self.names, name, role)
        declared = self.frame.schema[position]
        dtype = polars_dtype(declared.dataType)
        if dtype is None:
            raise MatchError(
                f"{role} column {name!r} is {declared.dataType.simpleString()}, which dfmatch "
                "cannot compare. Cast it to a number or a string."
            )
        return Field(
            declared.name,
            role,
            position,
            dtype,
            native=declared.dataType,
            may_have_nulls=declared.nullable,
        )

    @cached_property
    def _minds_case(self) -> bool:
        return str(self.frame.sparkSession.conf.get("spark.sql.caseSensitive")).lower() == "true"

    def fold(self, name: Hashable) -> Hashable:
        return name if self._minds_case else str(name).lower()

    def not_offered(self, verb: str) -> MatchError:
        return MatchError(
            f"{verb} is not offered on Spark. Take the columns that it needs to Polars: "
            "pl.from_arrow(df.select(...).toArrow())."
        )

    def require_whole_table(self, what: str, remedy: str = "") -> None:
        raise (
            MatchError(f"{what} is not offered on Spark. {remedy}")
            if remedy
            else self.not_offered(what)
        )

    def totals(self, totals: Totals) -> DataFrame:
        names = [*(key.name for key in totals.whole.reading.keys), *totals.whole.schema]
        check_key_names(map(self.fold, names))
        return add_up(self.frame, totals)

    @contextmanager
    def holding(self, reading: Reading) -> Iterator[Run]:
        passes = Passes(self.frame, reading)
        try:
            passes.start()
            yield passes.run
        finally:
            passes.release()

    def small_frame(self, keys: Sequence[Field], table: pl.DataFrame) -> DataFrame:
        # A key has another type than it had if the frame before matching differs in it.
        kept = {at: key for at, key in enumerate(keys) if key.dtype == table.dtypes[at]}
        schema = types.StructType()
        for at, dtype in enumerate(table.dtypes):
            native = without_collation(kept[at].native) if at in kept else spark_type(dtype)
            schema.add(plain_name(at), native)
        rows = table.to_arrow().rename_columns(schema.names)
        columns = [
            with_key_collation(kept[at], F.col(name)) if at in kept else F.col(name)
            for at, name in enumerate(schema.names)
        ]
        frame = self.frame.sparkSession.createDataFrame(rows, schema)
        return frame.select(*columns).toDF(*table.columns)

    def with_floats(
        self, names: Sequence[str], fields: Sequence[Field], compute: Adder
    ) -> DataFrame:
        table = to_carried(self.frame)
        added = result_fields(dict.fromkeys(names, pl.Float64()))
        schema = types.StructType(table.schema.fields + added)
        scored = table.mapInArrow(partial(with_computed, fields, compute), schema)
        return from_carried(scored, self.frame, list(names))

    def match(self, job: Matching) -> DataFrame:
        return planned(self, job, self._id)
