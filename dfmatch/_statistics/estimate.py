"""What every estimator takes, and what it gives."""

from collections.abc import Callable
from typing import NamedTuple

from dfmatch._columns.shards import by_row
from dfmatch._statistics.censoring.time_weights import TimeWeights
from dfmatch._statistics.follow_up import Timeline
from dfmatch._statistics.sums import sum_by
from dfmatch._types import Floats, Indices, Ints, Mask


class Outcomes(NamedTuple):
    """The rows that an effect is estimated from, in order of stratum. Each array is (n,)."""

    values: Floats
    weights: Floats
    is_treated: Mask
    strata: Indices
    groups: Ints  # Twice the stratum, plus 1 for the treated.
    stratum_count: int
    # With follow-up, a value is 1 for the event of interest.
    times: Floats | None = None
    timeline: Timeline | None = None
    is_competing: Mask | None = None  # Whether it ended in another event.
    staying: TimeWeights | None = None  # They multiply `weights`, to allow for drop-out.

    def total(self, values: Floats | Mask) -> Floats:
        """From a value for each row to each group's sum, (S, 2)."""
        return sum_by(self.groups, values, 2 * self.stratum_count).reshape(-1, 2)

    def without_rows(self) -> "Outcomes":
        """For an estimator's value alone, on other means."""
        return Outcomes(
            self.values[:0],
            self.weights[:0],
            self.is_treated[:0],
            self.strata[:0],
            self.groups[:0],
            0,
        )

    def of_stratum(self, figures: Floats) -> Floats:
        values: Floats = by_row(figures.take, self.strata)
        return values

    def of_group(self, figures: Floats) -> Floats:
        """From a figure for each group, (S, 2), to that of each row's."""
        values: Floats = by_row(figures.take, self.groups)
        return values


class ThroughFits(NamedTuple):
    """The influence that the rows of a model of drop-out have through its fit.

    They are all of a group's rows, whether or not they are analysed.
    """

    influence: Floats
    groups: Indices  # As in `Outcomes`.
    analysed: Ints  # The position among them of each of the n rows.


class Estimate(NamedTuple):
    """To first order, its error is the sum of `influence` over the stratum's rows.

    So every variance is a sum of squares of the influences: see `variance`.
    """

    value: Floats  # (S,), or (S, 2) if each group has one. A row then moves only its group's.
    influence: Floats  # (n,)
    parameters: Ints | None = None  # (S,): how many were fitted. None: it is no regression.
    leverage: Floats | None = None  # (n,): the diagonal of that regression's hat matrix.
    # For each group's mean, (n,): a row's influence as one of those whose predictions are averaged.
    sampling: tuple[Floats, ...] = ()
    coefficients: Floats | None = None  # (n,): a mean is the sum of the outcomes times these.
    through_fits: ThroughFits | None = None  # It is in addition to `influence`.


# It gets the groups' mean outcomes too, which are adjusted if the user has asked for that.
Estimator = Callable[[Outcomes, Estimate], Estimate]
