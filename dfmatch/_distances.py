"""The distances on several columns that users pass."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass

from dfmatch._arguments import as_amount, check_flag
from dfmatch._errors import MatchError


@dataclass(frozen=True)
class Mahalanobis:
    """The distance in which the columns are uncorrelated, and each has a standard deviation of 1.

    Their covariance is pooled within the two groups, over all strata together.

    Attributes:
        columns: Numbers, booleans or categories. A category gives a 0/1 column for each level.
        ranks: Use the columns' ranks, so that outliers and rare levels weigh less.
        limit: The largest distance allowed in a pair.
    """

    columns: Iterable[Hashable]
    ranks: bool = False
    limit: float | None = None

    def __post_init__(self) -> None:
        check_flag("ranks", self.ranks)
        _settle(self)


@dataclass(frozen=True)
class Euclidean:
    """The plain distance on numbers as they stand: coordinates, embeddings or your own scaling.

    Attributes:
        columns: Numbers or booleans.
        limit: The largest distance allowed in a pair.
    """

    columns: Iterable[Hashable]
    limit: float | None = None

    def __post_init__(self) -> None:
        _settle(self)


Distance = Mahalanobis | Euclidean


def _settle(distance: Distance) -> None:
    given = distance.columns
    is_list = isinstance(given, Iterable) and not hasattr(given, "columns")
    columns = (given,) if isinstance(given, str) else tuple(given) if is_list else ()
    if not columns:
        raise MatchError(f"{type(distance).__name__} needs a list of one or more column names.")
    object.__setattr__(distance, "columns", columns)
    if distance.limit is not None:
        object.__setattr__(distance, "limit", as_amount("limit", distance.limit))
