"""Both groups, checked and sorted by stratum and score."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dfmatch._arguments import check_height
from dfmatch._columns.covariates import Covariates, read_covariate
from dfmatch._columns.field import Data, Field
from dfmatch._columns.inputs import Inputs, Whole
from dfmatch._columns.missing import SKIP_THEM, Gaps, not_finite
from dfmatch._columns.numbers import read_finite, to_logit
from dfmatch._columns.strata import add_key_gaps, number_strata
from dfmatch._columns.times import check_bound, read_amounts
from dfmatch._columns.treatment import read_treatment
from dfmatch._engine.deviation import standard_deviation
from dfmatch._engine.randomness import random_at
from dfmatch._engine.sorting import sort_rows
from dfmatch._kernels.arrays import Sets, Sorted
from dfmatch._types import Floats, Indices, Mask


@dataclass(frozen=True)
class Sample:
    inputs: Inputs
    data: Data
    whole: Whole
    is_treated: Mask  # These four are in input order.
    usable: Mask | None
    numbers: dict[Field, Floats]
    coordinates: Covariates
    treated: Sorted
    controls: Sorted
    scores: Floats  # The controls' sorted scores, then the treated's.

    @property
    def height(self) -> int:
        return len(self.is_treated)

    @property
    def nouns(self) -> tuple[str, str]:
        """What users call the rows of `treated` and of `controls`."""
        nouns = ("treated rows", "controls")
        return nouns[::-1] if self.inputs.swapped else nouns

    @cached_property
    def standard_deviation(self) -> float:
        if self.whole.deviation is not None:
            return self.whole.deviation
        return standard_deviation(self.scores, self.largest_magnitude)

    @cached_property
    def rows(self) -> Indices:
        """The treated rows in order, and then the controls."""
        return np.concatenate([self.treated.rows, self.controls.rows])

    def no_owners(self) -> Indices:
        return np.full(len(self.controls.rows), -1, np.int32)

    def sets(self, owner: Indices) -> Sets:
        return Sets(np.arange(len(self.treated.rows), dtype=np.int32), owner)

    @cached_property
    def largest_magnitude(self) -> float:
        largest = 0.0
        for values, _, starts in (self.treated, self.controls):
            if len(values):
                ends = np.concatenate([starts[:-1], starts[1:] - 1])
                largest = max(largest, float(np.abs(values.take(ends, mode="clip")).max()))
        return largest

    def unit(self) -> float:
        """A power of two to scale distances by, so that no sum of them overflows."""
        return 2.0**-64 if self.largest_magnitude > 1e290 else 1.0


def read_sample(inputs: Inputs, data: Data, whole: Whole) -> Sample:
    height = len(data[inputs.treatment])
    check_height(height)
    gaps = Gaps(inputs.missing, None if inputs.is_balanced else SKIP_THEM)
    is_treated, unlabelled = read_treatment(
        inputs.treatment, data[inputs.treatment], inputs.treated
    )
    gaps.add(inputs.treatment, unlabelled)
    is_treated = ~is_treated if inputs.swapped else is_treated
    for field, name, given in inputs.bounds:  # An expression's types show only now.
        check_bound(field.holding(data[field]), name, given)
    numbers = {}
    for field in filter(None, (inputs.score, *inputs.within)):
        numbers[field] = read_amounts(field, data[field])
        gaps.add(field, not_finite(numbers[field]))
    if widths := inputs.widths:
        numbers[widths] = read_finite(widths, data[widths], gaps, is_treated)
    coordinates = {
        f: read_covariate(f, data[f], gaps, is_declared=f in inputs.declared)
        for f in inputs.coordinates
    }
    add_key_gaps(gaps, inputs.keys, data)

    # Controls take the first `strata` codes and the treated the rest, so one sort does both.
    if inputs.keys:
        codes, strata = number_strata([data[key] for key in inputs.keys], height)
        codes += is_treated * np.int32(strata)
    else:
        codes, strata = is_treated.astype(np.int32), 1
    scores = numbers[inputs.score] if inputs.score else np.zeros(height)
    if gaps.usable is not None:
        scores, codes = scores[gaps.usable], codes[gaps.usable]
    if inputs.score and inputs.scale == "logit":
        scores = to_logit(inputs.score, scores)
    values, rows, starts = sort_rows(scores, codes, 2 * strata)
    if gaps.usable is not None:
        rows = np.flatnonzero(gaps.usable).astype(np.int32)[rows]
    if inputs.seed is not None:
        _shuffle_ties(Sorted(values, rows, starts), inputs, whole)
    split = starts[strata]
    treated = Sorted(values[split:], rows[split:], starts[strata:] - split)
    controls = Sorted(values[:split], rows[:split], starts[: strata + 1])
    return Sample(
        inputs,
        data,
        whole,
        is_treated,
        gaps.usable,
        numbers,
        coordinates,
        treated,
        controls,
        values,
    )


def random_keys(inputs: Inputs, whole: Whole, rows: Indices) -> Floats:
    return random_at(whole.numbers_of(rows), inputs.seed or 0)


def _shuffle_ties(ordered: Sorted, inputs: Inputs, whole: Whole) -> None:
    is_first = ordered.tie_starts()
    tied = ~is_first
    tied[:-1] |= ~is_first[1:]
    if tied.any():
        runs = np.cumsum(is_first[tied], dtype=np.int32)
        rows = ordered.rows[tied]
        shuffled = sort_rows(random_keys(inputs, whole, rows), runs, int(runs[-1]) + 1)
        ordered.rows[tied] = rows[shuffled.rows]
