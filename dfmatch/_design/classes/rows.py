"""The rows that a verb of this family works on."""

from functools import cached_property
from typing import cast

import numpy as np

from dfmatch._columns.field import Data, Field
from dfmatch._columns.inputs import Inputs
from dfmatch._columns.missing import SKIP_THEM, Gaps
from dfmatch._columns.numbers import as_held, read_finite
from dfmatch._columns.sampling import read_sampling_weights
from dfmatch._columns.strata import add_key_gaps, strata_of_rows
from dfmatch._columns.treatment import read_treatment
from dfmatch._types import Floats, Indices, Mask, Numbers


class UsableRows:
    """Add each further column's gaps to `gaps`, and then `pick` from it."""

    def __init__(self, inputs: Inputs, data: Data, sampling: Field | None = None) -> None:
        self.inputs, self.data = inputs, data
        self.gaps = Gaps(inputs.missing, None if inputs.is_balanced else SKIP_THEM)
        self.treatment, unlabelled = read_treatment(
            inputs.treatment, data[inputs.treatment], inputs.treated
        )
        self.height = len(self.treatment)
        self.gaps.add(inputs.treatment, unlabelled)
        add_key_gaps(self.gaps, inputs.keys, data)
        self._scores = (
            read_finite(inputs.score, data[inputs.score], self.gaps)
            if inputs.score
            else np.empty(0)
        )
        self._sizes = (
            read_sampling_weights(sampling, data[sampling], self.gaps) if sampling else None
        )

    def pick(self, values: Numbers) -> Numbers:
        return values if self.gaps.usable is None else values[self.gaps.usable]

    def spread(self, values: Numbers, blank: float) -> Numbers:
        """The other way."""
        if self.gaps.usable is None:
            return values
        every_row = np.full(self.height, blank, values.dtype)
        every_row[self.gaps.usable] = values
        return every_row

    def like_scores(self, numbers: object) -> Floats:
        score = cast(Field, self.inputs.score)
        return as_held(score.holding(self.data[score]), numbers)

    @cached_property
    def is_treated(self) -> Mask:
        return self.pick(self.treatment)

    @cached_property
    def scores(self) -> Floats:
        return self.pick(self._scores)

    @cached_property
    def sizes(self) -> Floats | None:
        """The sampling weights."""
        return None if self._sizes is None else self.pick(self._sizes)

    @cached_property
    def strata(self) -> tuple[Indices, int]:
        """In order of first appearance."""
        if not self.inputs.keys:
            return np.zeros(len(self.is_treated), np.int32), 1
        keys = [self.data[key] for key in self.inputs.keys]
        codes, first_rows = strata_of_rows(keys, np.flatnonzero(self.gaps.mask(self.height)))
        return codes, len(first_rows)
