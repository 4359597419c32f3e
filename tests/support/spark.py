"""To Spark and back. It needs no PySpark until it is called."""

import polars as pl
import pytest

# PySpark leaves sockets to the garbage collector, and warns about its own use of other libraries.
_PYSPARKS_OWN = pytest.mark.filterwarnings(
    "ignore::ResourceWarning",
    "ignore::pytest.PytestUnraisableExceptionWarning",
    "ignore:::pyspark",
)
ON_SPARK = [
    _PYSPARKS_OWN,
    pytest.mark.deep,
]


def to_spark(spark, frame, partitions=2):
    shuffled = frame.sample(fraction=1, shuffle=True, seed=partitions)
    return spark.createDataFrame(shuffled.to_arrow()).repartition(partitions)


def to_polars(frame):
    table = pl.from_arrow(frame.toArrow())
    return table.with_columns(pl.selectors.datetime(time_zone="*").dt.convert_time_zone("UTC"))


def with_sets_named(matched, position="position"):
    """Each set's number becomes a list of its rows, so two sets that shared one would show."""
    name = "match_class" if "match_class" in matched.columns else "match_id"
    members = pl.col(position).sort().cast(pl.String).str.join(",").over(name)
    named = matched.with_columns(pl.when(pl.col(name).is_not_null()).then(members).alias(name))
    return named.sort(position, name, "^match_(case|time|distance)$")
