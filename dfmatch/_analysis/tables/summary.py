"""Counts and distances of a matched frame."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from dfmatch._analysis.comparison.phases import Before, before_frame
from dfmatch._analysis.matched.rows import MatchedFields, MatchedFrame, MatchedRows
from dfmatch._analysis.matched.set_checks import set_checks
from dfmatch._analysis.matched.slips import warn_of_unpooled_copies
from dfmatch._backends.scope import Scope
from dfmatch._backends.shapes import Pass, Report, Totals, report_table
from dfmatch._columns.field import Data, Field
from dfmatch._columns.stacking import stack_keys
from dfmatch._columns.strata import strata_of_rows
from dfmatch._columns.treatment import read_treatment
from dfmatch._errors import Concern, MatchError, warn
from dfmatch._types import Floats, Ints, Mask

SCHEMA: Mapping[str, pl.DataType] = {
    "treated": pl.Int64(),
    "controls": pl.Int64(),
    "pairs": pl.Int64(),
    "unmatched_treated": pl.Int64(),
    "unmatched_controls": pl.Int64(),
    "mean_distance": pl.Float64(),
    "weighted_mean_distance": pl.Float64(),
    "max_distance": pl.Float64(),
    "control_ess": pl.Float64(),
}


_SUMS = [*list(SCHEMA)[:5], "treated_rows", "pair_distances", "treated_distances"]
_SUMS += ["weights", "squared_weights"]
_SUMS_BEFORE = ["treated_before", "controls_before"]
_NO_UNMATCHED_ROWS = Concern(
    "no unmatched rows",
    "the frame has no unmatched rows, and the unmatched counts of 0 are of this frame's rows only.",
    "To count the rows that the match dropped, pass the frame that was matched as before=.",
)

Figures = dict[str, Any]  # Each has a value for each stratum.


@dataclass(kw_only=True)
class Summary:
    matched: MatchedFrame
    before: object

    def run(self, scope: Scope) -> Any:
        fields = self.matched.fields(scope, distances=True)
        before = before_frame(scope, fields, self.before, lambda _: [])
        if fields.kind.is_weighted:
            what = "summary of a weighted frame"
            scope.backend.require_whole_table(what, "table1 gives its sizes.")
            parts = {}
        elif fields.kind.repeats_people:
            parts = {"id": [_of_sets], "row": [_of_people]}
        else:
            parts = {"id": [_of_sets, _of_people]}
        passes = [
            Pass(fields.match[by], partial(_add_up, fields, steps)) for by, steps in parts.items()
        ]
        reading, sums = fields.reading([]), _SUMS
        if before:
            reading, sums = before.added_to(reading), [*_SUMS, *_SUMS_BEFORE]
            count = partial(_count_before, before.treatment, fields.treated, before.keys)
            passes.append(Pass(None, count))
        elif parts and not fields.match["id"].may_have_nulls:
            warn(*_NO_UNMATCHED_ROWS)
        whole = Report(reading, partial(_summarise, fields, before), SCHEMA)
        finish = partial(_finish, not fields.kind.has_sets)
        return scope.backend.totals(
            Totals(whole, fields.treatment, passes, sums, ["max_distance"], finish)
        )


def _summarise(fields: MatchedFields, before: Before | None, data: Data) -> pl.DataFrame:
    rows = MatchedRows(fields, data)
    figures = {"row": rows.strata[1], **_of_sets(rows), **_of_people(rows)}
    set_checks(rows).warn_if_broken(knows_sampling=False)
    warn_of_unpooled_copies(rows, can_pool=False)
    if before:
        earlier = _count_before(before.treatment, fields.treated, before.keys, data)
        figures = _joined(figures, earlier, stack_keys(fields.keys, before.keys, data), rows.height)
    elif rows.is_matched.all() and not fields.kind.is_weighted:
        warn(*_NO_UNMATCHED_ROWS)
    table = _finish(not fields.kind.has_sets, pl.DataFrame(figures))
    return table.insert_column(0, pl.Series("row", figures["row"])) if fields.keys else table


def _count_before(
    treatment: Field, treated: object, keys: Sequence[Field], data: Data
) -> pl.DataFrame:
    is_treated, unlabelled = read_treatment(treatment, data[treatment], treated)
    is_control = ~is_treated if unlabelled is None else ~(is_treated | unlabelled)
    everyone = np.arange(len(is_treated), dtype=np.int64)
    strata, first_rows = strata_of_rows([data[key] for key in keys], everyone)
    counts = (
        np.bincount(strata[group], minlength=len(first_rows)) for group in (is_treated, is_control)
    )
    return pl.DataFrame({"row": first_rows, **dict(zip(_SUMS_BEFORE, counts, strict=True))})


def _joined(figures: Figures, earlier: pl.DataFrame, keys: list[pl.Series], height: int) -> Figures:
    """In the order of the frame before matching, as with keep="all"."""
    rows = np.concatenate([height + earlier["row"].to_numpy(), figures["row"]])
    strata, first_rows = strata_of_rows(keys, rows)
    joined: Figures = {}
    counts = {name: earlier[name].to_numpy() for name in _SUMS_BEFORE}
    for source, at in ((counts, strata[: earlier.height]), (figures, strata[earlier.height :])):
        for name, values in source.items():
            blank = np.nan if name == "max_distance" else 0.0
            joined[name] = (
                first_rows if name == "row" else np.full(len(first_rows), blank, np.float64)
            )
            joined[name][at] = values
    return joined


def _add_up(
    fields: MatchedFields, parts: Sequence[Callable[[MatchedRows], Figures]], data: Data
) -> pl.DataFrame:
    rows = MatchedRows(fields, data)
    figures = {name: values for part in parts for name, values in part(rows).items()}
    return pl.DataFrame({"row": rows.strata[1], **figures}, nan_to_null=True)


def _total(rows: MatchedRows, among: Mask | Ints, values: Floats | None = None) -> Any:
    return np.bincount(rows.strata[0][among], values, len(rows.strata[1]))


def _of_sets(rows: MatchedRows) -> Figures:
    if not rows.fields.kind.has_sets:
        rows.require(rows.fields.treatment, rows.unlabelled)
        distances, leaves = np.zeros(rows.height), np.empty(0, np.int64)
    else:
        distances, leaves = rows.amounts("distance"), rows.leaves()[0]
    treated = rows.is_treated & rows.is_matched
    largest = np.full(len(rows.strata[1]), -np.inf)
    np.maximum.at(largest, rows.strata[0][leaves], distances[leaves])
    return {
        "treated_rows": _total(rows, treated),
        "pairs": _total(rows, leaves),
        "unmatched_treated": _total(rows, rows.is_treated & ~rows.is_matched),
        "unmatched_controls": _total(rows, rows.is_control & ~rows.is_matched),
        "pair_distances": _total(rows, leaves, distances[leaves]),
        "treated_distances": _total(rows, treated, distances[treated]),
        "max_distance": np.where(largest < 0, np.nan, largest),
    }


def _of_people(rows: MatchedRows) -> Figures:
    units, weights = rows.unit_weights()
    treated = units[(rows.is_treated & rows.is_matched)[units]]
    is_used = (rows.is_control & rows.is_matched)[units]
    controls, weights = units[is_used], weights[is_used]
    return {
        "treated": _total(rows, treated),
        "controls": _total(rows, controls),
        "weights": _total(rows, controls, weights),
        "squared_weights": _total(rows, controls, weights**2),
    }


def _finish(has_classes: bool, figures: pl.DataFrame) -> pl.DataFrame:
    sums = {column.name: column.to_numpy() for column in figures}
    if "treated_before" in sums:
        for group in ("treated", "controls"):
            sums[f"unmatched_{group}"] = sums[f"{group}_before"] - sums[group]
            if (sums[f"unmatched_{group}"] < 0).any():
                raise MatchError(
                    f"before= has fewer {group} than the matched frame, in all or in a stratum. "
                    "Pass the whole frame that was matched, with the same dtypes in its keys."
                )
    squares = sums["squared_weights"]
    with np.errstate(invalid="ignore", over="ignore"):
        sums["mean_distance"] = sums["pair_distances"] / sums["pairs"]
        sums["weighted_mean_distance"] = sums["treated_distances"] / sums["treated_rows"]
        sums["control_ess"] = np.where(squares > 0, sums["weights"] ** 2 / squares, 0.0)
    for name in ("pairs", "weighted_mean_distance") if has_classes else ():
        sums[name] = np.full(figures.height, np.nan)
    return report_table(SCHEMA, [sums[name] for name in SCHEMA])
