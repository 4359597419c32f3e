"""What no task can see alone: the table's labels, missing counts and standard deviation.

The checks are a scalar subquery, so a bad table fails before any row is matched. A broadcast join
would do that too, but has a time limit.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import partial, reduce
from operator import or_
from typing import Any

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from dfmatch._backends.shapes import Needs
from dfmatch._backends.spark.table import (
    amount,
    column,
    has_keys,
    hash_of,
    is_missing,
    is_treated,
    label,
)
from dfmatch._columns.field import Field
from dfmatch._columns.inputs import Inputs
from dfmatch._columns.missing import missing_error
from dfmatch._columns.treatment import check_label_counts
from dfmatch._errors import MatchError


def labels_checked(table: DataFrame, treatment: Field, treated: object) -> Column:
    table = table.withColumns({"bucket": F.lit(0), "checksum": F.lit(0)})
    return _checks(table, treatment, treated, {}, F.lit(None).cast("double"), 1)


def table_checks(table: DataFrame, inputs: Inputs, needs: Needs, buckets: int) -> Column:
    """Its value lists the score's standard deviation, and then each "bucket"'s total "checksum"."""
    gaps = {field: is_missing(field) for field in inputs.fields}
    if inputs.widths:
        gaps[inputs.widths] &= is_treated(inputs.treatment, inputs.treated).eqNullSafe(
            not inputs.swapped
        )
    score = F.lit(None).cast("double")
    if inputs.score and needs.deviation:
        score = amount(inputs.score)
        if inputs.scale == "logit":  # The tasks refuse the other scores.
            score = F.when((score > 0) & (score < 1), F.log(score / (1 - score)))
        score = F.when(~reduce(or_, gaps.values()), score)
    required = gaps if inputs.missing == "raise" else {}
    treatment = None if inputs.treatment.role in ("time", "event") else inputs.treatment
    checks = _checks(table, treatment, inputs.treated, required, score, buckets)
    if needs.person:
        return F.when(_people_checked(table, needs.person, inputs.keys) == 0, checks)
    return checks


def _people_checked(table: DataFrame, person: Field, keys: Sequence[Field]) -> Column:
    """Zero, if each person's rows are in one stratum."""
    strata = hash_of(keys)
    spans = table.filter(~is_missing(person) & has_keys(keys)).groupBy(column(person))
    movers = spans.agg((F.min(strata) != F.max(strata)).alias("moves")).agg(F.count_if("moves"))
    return movers.mapInArrow(partial(_judge_movers, person), "zero double").scalar()


def _judge_movers(person: Field, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    if movers := sum(count for batch in batches for count in batch[0].to_pylist()):
        raise MatchError(
            f"{movers:,} people in {person} have rows in several strata, and Spark matches one "
            "stratum at a time. Take the columns that change out of group_by, and pass each as a "
            "number in within={column: 0}."
        )
    yield pa.record_batch({"zero": [0.0]})


def _checks(
    table: DataFrame,
    treatment: Field | None,
    treated: object,
    gaps: dict[Field, Column],
    score: Column,
    buckets: int,
) -> Column:
    labels = label(treatment) if treatment else F.lit(None).cast("boolean")
    by_label = table.groupBy(labels.alias("label"), "bucket").agg(
        F.sum("checksum").alias("checksum"),
        F.count("*").alias("rows"),
        F.count(score).alias("scores"),
        F.avg(score).alias("mean"),
        F.var_pop(score).alias("variance"),
        *(F.count_if(gap).alias(f"gaps{at}") for at, gap in enumerate(gaps.values())),
    )
    judge = partial(_judge, treatment, treated, list(gaps), buckets)
    return by_label.repartition(1).mapInArrow(judge, "checks array<double>").scalar()


def _judge(
    treatment: Field | None,
    treated: object,
    required: Sequence[Field],
    buckets: int,
    batches: Iterable[pa.RecordBatch],
) -> Iterator[pa.RecordBatch]:
    groups = [group for batch in batches for group in batch.to_pylist()]
    counts, checksums = Counter[Any](), [0.0] * buckets
    for group in groups:
        checksums[group["bucket"]] += group["checksum"]
        if group["label"] is not None:
            counts[group["label"]] += group["rows"]
    if treatment:
        check_label_counts(treatment, counts, treated)
    gaps = {str(field): sum(g[f"gaps{at}"] for g in groups) for at, field in enumerate(required)}
    if any(gaps.values()):
        raise missing_error({name: count for name, count in gaps.items() if count})
    deviation = _pooled_deviation([group for group in groups if group["scores"]])
    yield pa.record_batch({"checks": [[deviation, *checksums]]})


def _pooled_deviation(groups: list[dict[str, Any]]) -> float:
    groups.sort(key=lambda group: (group["bucket"], repr(group["label"])))  # For the rounding.
    count = sum(group["scores"] for group in groups)
    if count < 2:
        return 0.0
    mean = math.fsum(group["mean"] * group["scores"] / count for group in groups)
    squares = sum(
        g["scores"] * (g["variance"] + (g["mean"] - mean) * (g["mean"] - mean)) for g in groups
    )
    if not math.isfinite(squares):
        raise MatchError("the scores are too large for Spark to take their SD. Rescale them.")
    return math.sqrt(squares / (count - 1))
