"""Columns that a call only carries along must still pass through Arrow, which lacks a few types."""

from collections.abc import Sequence

from pyspark.sql import DataFrame, types
from pyspark.sql import functions as F

from dfmatch._backends.spark.table import with_plain_names
from dfmatch._errors import MatchError


def to_carried(frame: DataFrame) -> DataFrame:
    """With plain names, and each interval of months as their number."""
    return _cast(
        with_plain_names(frame), [_carried(field.name, field.dataType) for field in frame.schema]
    )


def from_carried(table: DataFrame, frame: DataFrame, added: Sequence[str]) -> DataFrame:
    """The table has the frame's columns, and then the added ones."""
    return _cast(table, [field.dataType for field in frame.schema]).toDF(*frame.columns, *added)


def _cast(table: DataFrame, dtypes: Sequence[types.DataType]) -> DataFrame:
    for field, dtype in zip(table.schema, dtypes, strict=False):
        if field.dataType != dtype:
            table = table.withColumn(field.name, F.col(field.name).cast(dtype))
    return table


def _carried(name: str, dtype: types.DataType) -> types.DataType:
    if isinstance(dtype, types.CalendarIntervalType):
        raise MatchError(
            f"column {name!r} holds calendar intervals, which Spark cannot pass to Python. Drop "
            "it, or cast it to a string."
        )
    if isinstance(dtype, types.YearMonthIntervalType):
        return types.IntegerType()
    if isinstance(dtype, types.ArrayType):
        return types.ArrayType(_carried(name, dtype.elementType), dtype.containsNull)
    if isinstance(dtype, types.MapType):
        parts = _carried(name, dtype.keyType), _carried(name, dtype.valueType)
        return types.MapType(*parts, dtype.valueContainsNull)
    if isinstance(dtype, types.StructType):
        return types.StructType(
            [
                types.StructField(f.name, _carried(name, f.dataType), f.nullable, f.metadata)
                for f in dtype
            ]
        )
    return dtype
