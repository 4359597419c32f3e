"""Plans a matching: the checks, the shuffle of whole strata, and the task that matches them."""

from dataclasses import replace
from functools import partial

from pyspark.sql import DataFrame, types
from pyspark.sql import functions as F

from dfmatch._backends.shapes import Matching, Reading
from dfmatch._backends.spark import shuffle
from dfmatch._backends.spark.positions import with_positions
from dfmatch._backends.spark.sums import added_up
from dfmatch._backends.spark.table import (
    hash_of,
    only,
    result_fields,
    user_fields,
    with_plain_names,
)
from dfmatch._backends.spark.table_checks import checked_deviation
from dfmatch._backends.spark.task import MatchTask
from dfmatch._backends.spread import SpreadBackend
from dfmatch._columns.field import Field
from dfmatch._errors import MatchError


def planned(backend: SpreadBackend, job: Matching, id_field: Field | None) -> DataFrame:
    """Only an overview, or a partition, start a job."""
    frame, needs, inputs = backend.frame, job.needs, job.inputs
    _check(job, id_field)
    task = MatchTask(job, id_field, len(frame.columns), shuffle.ROWS_IN_A_CALL)
    if needs.overview:
        reading = Reading(inputs.fields, inputs.treated, exact=needs.exact)
        with backend.table(reading) as (whole, levels):
            task = replace(task, overview=needs.overview(whole.shards), levels=levels)
    table, hashes, codes = with_plain_names(frame), hash_of(inputs.keys), None
    if partition := needs.partition:
        hashes = hash_of([*inputs.keys, *partition.fields])
        codes = partial(task.on_table, partition.codes)
        parcels = shuffle.shuffled(only(frame, inputs.fields), hashes, codes)
        parcels = parcels.withColumn("is_before", F.lit(False))
        partition.advise(
            added_up(parcels, partial(task.on_data, partition.tally), (inputs.fields, ()))
        )
    deviation = checked_deviation(table, inputs, needs)
    if id_field and needs.positions:
        table = with_positions(table, id_field)
    added = result_fields(job.schema)
    if job.time:
        added[-1].dataType = job.time.native
    added[0].nullable = job.keep == "all"  # So `summary` can warn without starting a job.
    return (
        shuffle.shuffled(table, hashes, codes)
        # Not the task's number: after a coalesce, one task has several partitions.
        .withColumns({"deviation": deviation, "partition": F.spark_partition_id()})
        .mapInArrow(task, types.StructType(user_fields(frame) + added))
        .toDF(*frame.columns, *job.schema)
    )


def _check(job: Matching, id_field: Field | None) -> None:
    if not (job.inputs.keys or job.needs.partition):
        raise MatchError(
            "Spark matches one stratum at a time, so it needs group_by(...). Without strata, "
            "take the id, treatment and score to Polars: "
            "pl.from_arrow(df.select(...).toArrow())."
        )
    argument = job.needs.positions or job.needs.row_order
    if argument and id_field is None:
        raise MatchError(
            f"{argument} needs a row order, and Spark has none. Name a unique id column: "
            "dfmatch.on(df, id='person')."
        )
