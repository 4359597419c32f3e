"""The row numbers that a Spark table would have if it were sorted by its id."""

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from dfmatch._backends.spark.table import column
from dfmatch._columns.field import Field


def with_positions(table: DataFrame, id_field: Field) -> DataFrame:
    """Adds each row's position in id order. Only ids are ranked, integers in parallel blocks."""
    ids = column(id_field)
    block = F.shiftright(ids.cast("long"), 16) if id_field.dtype.is_integer() else ids.isNull()
    counted = table.groupBy(ids.alias("id"), block.alias("block")).agg(F.count("*").alias("rows"))
    sizes = counted.groupBy("block").count()
    # Partitioned by a constant that Spark cannot fold, or it would warn of this small window.
    in_order = Window.partitionBy(F.col("count") < 0).orderBy("block")
    starts = sizes.select(
        F.col("block").alias("of_block"),
        (F.sum("count").over(in_order) - F.col("count")).alias("start"),
    )
    rank = F.row_number().over(Window.partitionBy("block").orderBy("id"))
    positions = counted.join(starts.hint("merge"), F.col("block") == F.col("of_block")).select(
        "id",
        (F.col("start") + rank - 1).alias("position"),
        (F.col("rows") > 1).alias("is_repeated"),
    )
    # The hints keep this work out of a broadcast, which has a time limit.
    return table.join(positions.hint("merge"), ids == F.col("id"), "left").drop("id")
