"""Plans a matching: the checks, the shuffle of whole strata, and the task that matches them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from pyspark.sql import Column, DataFrame, Window, types
from pyspark.sql import functions as F

from dfmatch._backends.shapes import Matching, Reading
from dfmatch._backends.spark import shuffle
from dfmatch._backends.spark.carried import from_carried, to_carried
from dfmatch._backends.spark.checksums import row_hash, with_bucket
from dfmatch._backends.spark.positions import with_positions
from dfmatch._backends.spark.sums import added_up
from dfmatch._backends.spark.table import (
    column,
    has_keys,
    hash_of,
    only,
    result_fields,
)
from dfmatch._backends.spark.table_checks import table_checks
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
        reading = Reading(inputs.fields, inputs.treated, exact=needs.exact, is_read_again=True)
        with backend.table(reading) as (whole, levels):
            task = replace(task, overview=needs.overview(whole.shards), levels=levels)
    carried = to_carried(frame)
    table, hashes, codes = carried, hash_of(inputs.keys), None
    if partition := needs.partition:
        hashes = hash_of([*inputs.keys, *partition.fields])
        codes = partial(task.on_table, partition.codes)
        parcels = shuffle.shuffled(only(frame, inputs.fields), hashes, codes)
        parcels = parcels.withColumn("is_before", F.lit(False))
        partition.advise(
            added_up(parcels, partial(task.on_data, partition.tally), (inputs.fields, ()))
        )
    if needs.person and inputs.missing == "skip":
        hashes = _with_their_person(hashes, needs.person, inputs.keys)
    count = shuffle.bucket_count(table)
    table = table.withColumn("bucket", F.pmod(hashes, F.lit(count)))
    table = table.withColumn("checksum", row_hash([*inputs.fields, *filter(None, [id_field])]))
    checks = table_checks(table, inputs, needs, count)
    hashes = F.col("bucket")
    table = table.withColumn("checksum", with_bucket(F.col("checksum"), hashes))
    if id_field and needs.positions:
        table = with_positions(table, id_field)
    added = result_fields(job.schema)
    if job.time:
        added[-1].dataType = job.time.native
    added[0].nullable = job.keep == "all"  # So `summary` can warn without starting a job.
    matched = (
        shuffle.shuffled(table, hashes, codes)
        # Not the task's number: after a coalesce, one task has several partitions.
        .withColumns({"checks": checks, "partition": F.spark_partition_id()})
        .mapInArrow(task, types.StructType(carried.schema.fields + added))
    )
    return from_carried(matched, frame, list(job.schema))


def _with_their_person(hashes: Column, person: Field, keys: Sequence[Field]) -> Column:
    """A row that is skipped for its key can still say when its person became a case."""
    # Rows with no person are spread by their stratum, and not sent to one task.
    same_person = Window.partitionBy(column(person), F.when(column(person).isNull(), hashes))
    return F.coalesce(
        F.max(F.when(has_keys(keys), hashes)).over(same_person), F.xxhash64(column(person))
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
