"""The paper's Algorithm B, and Theorem 3's reverse of it."""

from dataclasses import dataclass

import numpy as np

from dfmatch._arguments import check_flag
from dfmatch._backends.shapes import Needs
from dfmatch._columns.strata import describe_stratum
from dfmatch._design.matching.method import Method
from dfmatch._engine.limit import Limit
from dfmatch._engine.sample import Sample
from dfmatch._errors import MatchError
from dfmatch._kernels.arrays import Sets


@dataclass(kw_only=True)
class Complete(Method):
    reverse: bool

    def __post_init__(self) -> None:
        super().__post_init__()
        check_flag("reverse", self.reverse)

    def needs(self) -> Needs:
        return super().needs()._replace(whole_table="complete")

    def match(self, sample: Sample, limit: Limit) -> Sets:
        x_starts, y_starts = sample.treated.starts, sample.controls.starts
        treated, controls = np.diff(x_starts), np.diff(y_starts)
        unequal = np.flatnonzero((treated != controls) & (treated > 0) & (controls > 0))
        if len(unequal):
            at = unequal[0]
            where = describe_stratum(
                sample.inputs.keys, sample.data, sample.treated.rows[x_starts[at]]
            )
            raise MatchError(
                f"complete needs groups of equal size, but there are {treated[at]} treated rows "
                f"and {controls[at]} controls{where}. Use optimal, which also chooses who is "
                "left out."
            )
        stratum = sample.controls.codes()
        rank = np.arange(len(stratum), dtype=np.int64) - y_starts[stratum]
        owner = x_starts[stratum + 1] - 1 - rank if self.reverse else x_starts[stratum] + rank
        return sample.sets(np.where(treated[stratum] > 0, owner, -1).astype(np.int32))
