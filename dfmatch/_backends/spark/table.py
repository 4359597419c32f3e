"""A Spark table's columns, by position: Spark reads dots and backticks in names as syntax."""

from collections.abc import Mapping, Sequence
from functools import reduce
from operator import or_

import polars as pl
import pyarrow as pa
from pyspark.sql import Column, DataFrame, types
from pyspark.sql import functions as F

from dfmatch._backends.arrow import from_arrow
from dfmatch._columns.field import Data, Field, as_data, is_time
from dfmatch._columns.numbers import is_sas_zero
from dfmatch._columns.times import DAY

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
    types.TimestampType: pl.Datetime("us", "UTC"),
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
        fields = {field.name: kind for field in dtype if (kind := polars_dtype(field.dataType))}
        return pl.Struct(fields) if len(fields) == len(dtype) else None
    return _DTYPES.get(type(dtype))


def spark_type(dtype: pl.DataType) -> types.DataType:
    """Of a column that dfmatch makes."""
    if isinstance(dtype, pl.Decimal):
        return types.DecimalType(dtype.precision or 38, dtype.scale)
    return next(kind() for kind, polars_type in _DTYPES.items() if polars_type == dtype)


def result_fields(schema: Mapping[str, pl.DataType]) -> list[types.StructField]:
    """For the columns that a task adds, under the names m0, m1 and so on."""
    return [
        types.StructField(f"m{at}", spark_type(dtype)) for at, dtype in enumerate(schema.values())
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


def only(frame: DataFrame, fields: Sequence[Field]) -> DataFrame:
    used = {plain_name(field.position): column(field) for field in fields}
    return with_plain_names(frame).select(*(values.alias(name) for name, values in used.items()))


def with_key_collation(key: Field, values: Column) -> Column:
    """The other way from `column`."""
    if without_collation(key.native) == key.native:
        return values
    # Spark 4.0 drops the collation of a bare StringType, but not that in its name.
    return values.cast(key.native.simpleString() if key.dtype == pl.String else key.native)


def hash_of(keys: Sequence[Field]) -> Column:
    return F.xxhash64(*map(column, keys)) if keys else F.lit(0)


def hash_of_set(keys: Sequence[Field], together: Field) -> Column:
    """Null for a row that has no value in `together`, and so belongs with no other."""
    value = column(together)
    if together.role == "match":  # A CSV file may have made it text, or floats.
        value = value.try_cast("double")
        value = F.when(~F.isnan(value), value)
    return F.when(value.isNotNull(), F.xxhash64(*map(column, keys), value))


def amount(field: Field) -> Column:
    """As a double. Times are in microseconds."""
    values = column(field)
    if field.dtype == pl.Date:
        return F.unix_date(values) * DAY
    if isinstance(field.native, types.TimestampType):
        return F.unix_micros(values).cast("double")
    if is_time(field.dtype):
        if isinstance(field.native, types.TimestampNTZType):
            values -= F.expr("TIMESTAMP_NTZ '1970-01-01'")
        values = values.cast("interval day to second").cast("decimal(20, 6)") * 1_000_000
    return values.cast("double")


def is_missing(field: Field) -> Column:
    values = column(field)
    if field.role in ("time", "exit"):  # Of risk sets. These may be null, and follow-up endless.
        size = F.abs(amount(field)) if field.role == "time" else -amount(field)
        return size.eqNullSafe(float("inf"))
    if field.dtype.is_float():
        return values.isNull() | F.isnan(values) | (F.abs(values) == float("inf"))
    if field.role == "covariate" and field.dtype == pl.String:
        return values.isNull() | values.rlike(r"^\s*$")
    return values.isNull()


def has_keys(keys: Sequence[Field]) -> Column:
    return ~reduce(or_, map(is_missing, keys), F.lit(False))


def label(treatment: Field) -> Column:
    return F.when(~is_missing(treatment), column(treatment))


def is_treated(treatment: Field, treated: object) -> Column:
    """Null where the treatment is missing."""
    if isinstance(treated, str):
        return label(treatment) == str(treated)
    values = label(treatment).cast("double")
    values = F.when(is_sas_zero(values), 0.0).otherwise(values)
    return values == (1.0 if treated is None else float(treated))  # type: ignore[arg-type]


def read_fields(fields: Sequence[Field], table: pa.Table) -> Data:
    return as_data(fields, (from_arrow(table[plain_name(field.position)]) for field in fields))
