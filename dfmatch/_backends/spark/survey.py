"""What no task can see alone: the table's labels, missing counts and standard deviation.

A survey is a scalar subquery, so a bad table fails before any row is matched. A broadcast join
would do that too, but has a time limit.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import partial, reduce
from operator import or_
from typing import Any

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from dfmatch._backends.spark.table import column, is_missing, is_treated, label
from dfmatch._columns.field import Field
from dfmatch._columns.inputs import Inputs
from dfmatch._columns.missing import missing_error
from dfmatch._columns.treatment import check_label_counts
from dfmatch._errors import MatchError


def with_labels_checked(table: DataFrame, treatment: Field, treated: object) -> DataFrame:
    return table.withColumn(
        "deviation", _survey(table, treatment, treated, {}, F.lit(None).cast("double"))
    )


def survey(table: DataFrame, inputs: Inputs, needs_deviation: bool) -> Column:
    """Its value is the score's standard deviation."""
    gaps = {field: is_missing(field) for field in inputs.fields}
    if inputs.widths:
        gaps[inputs.widths] &= is_treated(inputs.treatment, inputs.treated).eqNullSafe(
            not inputs.swapped
        )
    score = (column(inputs.score) if inputs.score and needs_deviation else F.lit(None)).cast(
        "double"
    )
    if inputs.scale == "logit":  # The tasks refuse the other scores.
        score = F.when((score > 0) & (score < 1), F.log(score / (1 - score)))
    score = F.when(F.lit(needs_deviation) & ~reduce(or_, gaps.values()), score)
    required = gaps if inputs.missing == "raise" else {}
    return _survey(table, inputs.treatment, inputs.treated, required, score)


def _survey(
    table: DataFrame, treatment: Field, treated: object, gaps: dict[Field, Column], score: Column
) -> Column:
    by_label = table.groupBy(label(treatment).alias("label")).agg(
        F.count("*").alias("rows"),
        F.count(score).alias("scores"),
        F.avg(score).alias("mean"),
        F.var_pop(score).alias("variance"),
        *(F.count_if(gap).alias(f"gaps{at}") for at, gap in enumerate(gaps.values())),
    )
    judge = partial(_judge, treatment, treated, list(gaps))
    return by_label.repartition(1).mapInArrow(judge, "deviation double").scalar()


def _judge(
    treatment: Field, treated: object, required: Sequence[Field], batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    groups = [group for batch in batches for group in batch.to_pylist()]
    counts = {g["label"]: g["rows"] for g in groups if g["label"] is not None}
    check_label_counts(treatment, counts, treated)
    gaps = {str(field): sum(g[f"gaps{at}"] for g in groups) for at, field in enumerate(required)}
    if any(gaps.values()):
        raise missing_error({name: count for name, count in gaps.items() if count})
    yield pa.record_batch({"deviation": [_pooled_deviation([g for g in groups if g["scores"]])]})


def _pooled_deviation(groups: list[dict[str, Any]]) -> float:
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
