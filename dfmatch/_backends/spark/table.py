"""A Spark table's columns, by position: Spark reads dots and backticks in names as syntax."""

from collections.abc import Mapping

import polars as pl
from pyspark.sql import Column, DataFrame, types
from pyspark.sql import functions as F

from dfmatch._columns.field import Field

_DTYPES: dict[type, pl.DataType] = {
    types.BooleanType: pl.Boolean(),
    types.ByteType: pl.Int8(),
    types.ShortType: pl.Int16(),
    types.IntegerType: pl.Int32(),
    types.LongType: pl.Int64(),
    types.FloatType: pl.Float32(),
    types.DoubleType: pl.Float64(),
    types.StringType: pl.String(),
    types.VarcharType: pl.String(),
    types.CharType: pl.String(),
    types.BinaryType: pl.Binary(),
    types.DateType: pl.Date(),
    types.TimestampType: pl.Datetime("us"),
    types.TimestampNTZType: pl.Datetime("us"),
    types.DayTimeIntervalType: pl.Duration("us"),
    types.NullType: pl.Null(),
}


def polars_dtype(dtype: types.DataType) -> pl.DataType | None:
    """None for a type that can be carried along but not matched on."""
    if isinstance(dtype, types.DecimalType):
        return pl.Decimal(dtype.precision, dtype.scale)
    if isinstance(dtype, types.ArrayType):
        inner = polars_dtype(dtype.elementType)
        return None if inner is None else pl.List(inner)
    if isinstance(dtype, types.StructType):
        fields = {field.name: own for field in dtype if (own := polars_dtype(field.dataType))}
        return pl.Struct(fields) if len(fields) == len(dtype) else None
    return _DTYPES.get(type(dtype))


def result_fields(schema: Mapping[str, pl.DataType]) -> list[types.StructField]:
    """For the numeric columns that a task adds, under the names m0, m1 and so on."""
    return [
        types.StructField(f"m{at}", types.LongType() if dtype.is_integer() else types.DoubleType())
        for at, dtype in enumerate(schema.values())
    ]


def plain_name(position: int) -> str:
    return f"c{position}"


def with_plain_names(frame: DataFrame) -> DataFrame:
    return frame.toDF(*map(plain_name, range(len(frame.columns))))


def without_collation(dtype: types.DataType) -> types.DataType:
    """dfmatch compares text exactly, as Polars does, and so must Spark on its behalf."""
    if isinstance(dtype, types.StringType):
        return types.StringType()
    if isinstance(dtype, types.ArrayType):
        return types.ArrayType(without_collation(dtype.elementType), dtype.containsNull)
    if isinstance(dtype, types.StructType):
        return types.StructType(
            [types.StructField(f.name, without_collation(f.dataType), f.nullable) for f in dtype]
        )
    return dtype


def column(field: Field) -> Column:
    """A field's `native` is its Spark type."""
    values = F.col(plain_name(field.position))
    exact = without_collation(field.native)
    return values if exact == field.native else values.cast(exact)


def is_missing(field: Field) -> Column:
    values = column(field)
    if field.dtype.is_float():
        return values.isNull() | F.isnan(values) | (F.abs(values) == float("inf"))
    return values.isNull()


def label(treatment: Field) -> Column:
    return F.when(~is_missing(treatment), column(treatment))


def is_treated(treatment: Field, treated: object) -> Column:
    """Null where the treatment is missing."""
    if isinstance(treated, str):
        return label(treatment) == str(treated)
    return label(treatment).cast("double") == (1.0 if treated is None else float(treated))  # type: ignore[arg-type]
