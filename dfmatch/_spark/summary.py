"""`summary` as Spark aggregations, so that it needs no stratum to fit on one executor."""

import polars as pl
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from dfmatch._backends.base import check_key_names
from dfmatch._reports.matched_rows import NOT_A_STAR, MatchedFields
from dfmatch._reports.summary import SCHEMA
from dfmatch._spark.survey import with_labels_checked
from dfmatch._spark.table import column, is_treated, with_plain_names


def summarise(frame: DataFrame, fields: MatchedFields) -> DataFrame:
    check_key_names(fields.keys, SCHEMA)
    keys = [f"key{at}" for at in range(len(fields.keys))]
    rows = with_labels_checked(with_plain_names(frame), fields.treatment, fields.treated).select(
        *(column(key).alias(name) for key, name in zip(fields.keys, keys, strict=True)),
        is_treated(fields.treatment, fields.treated).alias("is_treated"),
        *(
            (column(field).cast("double") if field.dtype == pl.String else column(field)).alias(
                name
            )
            for name, field in fields.match.items()
        ),
    )
    parts = _sets(rows, keys).unionByName(_control_units(rows, keys), allowMissingColumns=True)

    def count(name: str) -> Column:
        return F.coalesce(F.sum(name), F.lit(0))

    return (
        parts.groupBy(*keys)
        .agg(
            *map(count, list(SCHEMA)[:5]),
            F.try_divide(F.sum("pair_distances"), F.sum("pairs")),
            F.try_divide(F.sum("treated_distances"), F.sum("treated")),
            F.max("largest"),
            F.coalesce(F.try_divide(F.sum("weight") ** 2, F.sum(F.col("weight") ** 2)), F.lit(0.0)),
        )
        .toDF(*(str(key.name) for key in fields.keys), *SCHEMA)
    )


def _sets(rows: DataFrame, keys: list[str]) -> DataFrame:
    treated, distance, in_set = F.col("is_treated"), F.col("distance"), F.col("id").isNotNull()
    is_valid = treated.isNotNull() & (distance >= 0) & (F.col("weight") >= 0)
    sets = rows.groupBy(*keys, "id").agg(
        F.count_if(treated).alias("t"),
        F.count_if(~treated).alias("c"),
        F.count_if(~is_valid.eqNullSafe(True)).alias("invalid"),
        *(
            total(F.when(in_set & own, distance)).alias(f"{name}_{side}")
            for name, total in (("sum", F.sum), ("max", F.max))
            for side, own in (("t", treated), ("c", ~treated))
        ),
    )
    t, c, set_id = F.col("t"), F.col("c"), F.col("id").cast("string")
    broken = F.format_string(
        f"set %s has %d treated rows and %d controls. {NOT_A_STAR}", set_id, t, c
    )
    invalid = F.format_string(
        "set %s has a missing or invalid treatment, distance or weight.", set_id
    )
    return sets.select(
        *keys,
        F.when(in_set, t).alias("treated"),
        F.when(~in_set, None)
        .when(F.col("invalid") > 0, F.raise_error(invalid))
        .when(F.least(t, c) != 1, F.raise_error(broken))
        .otherwise(t * c)
        .alias("pairs"),
        F.when(~in_set, t).alias("unmatched_treated"),
        F.when(~in_set, c).alias("unmatched_controls"),
        F.when(t > 1, F.col("sum_t")).otherwise(F.col("sum_c")).alias("pair_distances"),
        F.col("sum_t").alias("treated_distances"),
        F.when(t > 1, F.col("max_t")).otherwise(F.col("max_c")).alias("largest"),
    )


def _control_units(rows: DataFrame, keys: list[str]) -> DataFrame:
    units = rows.filter(F.col("id").isNotNull() & ~F.col("is_treated"))
    if "row" in rows.columns:
        units = units.groupBy(*keys, "row").agg(F.sum("weight").alias("weight"))
    return units.select(*keys, "weight", F.lit(1).alias("controls"))
