"""The rows of one shard that the treatment's model is fitted on."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dfmatch._columns.arms import read_group_codes
from dfmatch._columns.covariates import Labels, gaps_in, read_covariate
from dfmatch._columns.design import Design
from dfmatch._columns.field import Data, Field
from dfmatch._columns.merging import Agreed
from dfmatch._columns.missing import Gaps
from dfmatch._columns.model import observed_sums, with_gaps_indicated
from dfmatch._columns.numbers import read_finite
from dfmatch._columns.sampling import read_sampling_weights
from dfmatch._columns.shards import strata_in
from dfmatch._columns.strata import add_key_gaps
from dfmatch._design.scoring.treatment_model import ModelFields
from dfmatch._engine.sorting import sort_rows
from dfmatch._errors import MatchError
from dfmatch._statistics.regression.coding import Regression
from dfmatch._statistics.sums import reduce_runs, run_starts
from dfmatch._types import Floats, Ints, Mask, Numbers

LEAST_SCORE = 1e-100  # Below this, a score counts as 0.
_ROUNDING = 0.02  # Scores may have been saved to a few decimals.


class StratumSums(NamedTuple):
    first_rows: Agreed[Ints]
    sizes: Ints
    weights: Floats
    counts: Floats  # By stratum and group, of the rows that have any weight.
    gaps: list[bool]  # For each covariate, if they are to be indicated.


class ScoredRows:
    """In order of stratum."""

    def __init__(self, fields: ModelFields, data: Data) -> None:
        self.fields, gaps = fields, Gaps(fields.missing)
        groups, unlabelled = read_group_codes(
            fields.treatment, data[fields.treatment], fields.treated, fields.arms
        )
        gaps.add(fields.treatment, unlabelled)
        add_key_gaps(gaps, fields.keys, data)
        self.covariates = {
            field: read_covariate(field, data[field], gaps, is_declared=is_declared)
            for field, is_declared in fields.covariates.items()
        }
        sampling = fields.sampling
        self._weights = weights = (
            read_sampling_weights(sampling, data[sampling], gaps) if sampling else None
        )
        scores = None
        if fields.arms and fields.scores:
            scores = _read_arm_scores(fields.scores, data, gaps, groups, unlabelled)
        elif fields.scores:
            scores = _read_probabilities(fields.scores[0], data, gaps)
        self.height = len(groups)
        self.rows: Ints | None = None  # None stands for all the rows, as they are.
        self.first_rows, self.starts = np.zeros(1, np.int64), np.array([0, self.height], np.int64)
        self.strata = np.zeros(self.height, np.int32)  # In input order.
        if gaps.usable is not None or fields.keys:
            usable, keys = np.flatnonzero(gaps.mask(self.height)), [data[k] for k in fields.keys]
            self.strata, self.first_rows = strata_in(data, keys, usable)
            count = len(self.first_rows)
            _, order, self.starts = sort_rows(np.zeros(len(usable)), self.strata, count)
            self.rows = usable[order]
        self.groups = groups if self.rows is None else groups[self.rows]
        self.weights = weights if weights is None or self.rows is None else weights[self.rows]
        self.scores = scores if scores is None or self.rows is None else scores[..., self.rows]

    def sums(self) -> StratumSums:
        sizes, counts = np.diff(self.starts), True if self.weights is None else self.weights > 0
        members = (self.groups == group for group in range(self.fields.group_count))
        indicated = self.covariates.values() if self.fields.missing == "indicate" else ()
        return StratumSums(
            Agreed(self.first_rows),
            sizes,
            sizes * 1.0 if self.weights is None else reduce_runs(self.weights, self.starts),
            np.column_stack([reduce_runs(own & counts, self.starts) for own in members]),
            [gaps_in(values) is not None for values in indicated],
        )

    def observed_sums(self, positions: list[int]) -> dict[int, tuple[Numbers, Numbers] | None]:
        """Of those covariates. A category needs none."""
        columns, count = list(self.covariates.values()), len(self.first_rows)
        return {
            at: None
            if isinstance(values := columns[at], Labels)
            else observed_sums(values, self.strata, count, self._weights)
            for at in positions
        }


def _read_probabilities(field: Field, data: Data, gaps: Gaps) -> Floats:
    scores = read_finite(field, data[field], gaps)
    if len(others := scores[((scores < LEAST_SCORE) | (scores >= 1)) & np.isfinite(scores)]):
        raise MatchError(
            f"{field} must lie strictly between 0 and 1, but {len(others):,} rows have values such "
            f"as {others[0]:g}. Pass probabilities, not logits. Rows with 0 or 1 have no like in "
            "the other group: leave them out with trim."
        )
    return scores


def _read_arm_scores(
    fields: Sequence[Field], data: Data, gaps: Gaps, arms: Numbers, unlabelled: Mask | None
) -> Floats:
    """By arm and row."""
    scores = np.array([read_finite(field, data[field], gaps) for field in fields])
    is_known = np.isfinite(scores).all(axis=0) & (True if unlabelled is None else ~unlabelled)
    for arm, (field, own) in enumerate(zip(fields, scores, strict=True)):
        if len(others := own[is_known & ((own < LEAST_SCORE * (arms == arm)) | (own > 1))]):
            raise MatchError(
                f"{field} must lie from 0 to 1, and above 0 in its own arm, but {len(others):,} "
                f"rows have values such as {others[0]:g}. Pass probabilities, not logits."
            )
    totals = scores.sum(axis=0, where=is_known)
    if len(others := totals[is_known & (np.abs(totals - 1) > _ROUNDING)]):
        raise MatchError(
            f"the scores of the arms must add up to 1, but in {len(others):,} rows they add up to "
            f"such values as {others[0]:.3g}. Pass the same arms= as to propensity."
        )
    return scores


class ModelRows:
    """The usable rows of the `kept` strata, which it numbers afresh."""

    def __init__(self, kept: Mask, means: Mapping[int, Floats | None], usable: ScoredRows) -> None:
        self.height, self._rows, self.starts = usable.height, usable.rows, usable.starts
        self.groups = usable.groups  # Each row's arm, or of two groups whether it is treated.
        self.weights = usable.weights
        self.scores = usable.scores
        if not kept.all():
            sizes = np.diff(self.starts)
            is_kept = np.repeat(kept, sizes)
            self._rows, self.groups = self.rows()[is_kept], self.groups[is_kept]
            self.starts = run_starts(sizes[kept])
            self.weights = None if self.weights is None else self.weights[is_kept]
            self.scores = None if self.scores is None else self.scores[..., is_kept]
        formula = usable.fields.selection.formula
        self.model = with_gaps_indicated(usable.covariates, formula, usable.strata, means)

    @property
    def is_treated(self) -> Mask:
        return self.groups.astype(bool, copy=False)

    def rows(self, stratum: int | None = None) -> Ints:
        start, stop = self.starts[[0, -1] if stratum is None else [stratum, stratum + 1]]
        return (
            np.arange(start, stop, dtype=np.int64) if self._rows is None else self._rows[start:stop]
        )

    def in_input_order(self, values: Floats, others: float = np.nan) -> Floats:
        if self._rows is None:
            return values
        every_row = np.full(self.height, others, np.float64)
        every_row[self._rows] = values
        return every_row

    def design(self) -> Design:
        return self.model.design(self._rows)

    def regression(self, mean_weights: Floats, stratum: int | None = None) -> Regression:
        """Of all the strata, or one. The solver's tolerances are for weights of about 1."""
        strata = slice(0, len(mean_weights)) if stratum is None else slice(stratum, stratum + 1)
        starts = self.starts[strata.start : strata.stop + 1]
        rows, weights = slice(starts[0], starts[-1]), None
        if self.weights is not None:
            weights = self.weights[rows] / np.repeat(mean_weights[strata], np.diff(starts))
        design = self.model.design(self._rows if stratum is None else self.rows(stratum))
        return Regression(design, starts - starts[0], self.groups[rows], weights)
