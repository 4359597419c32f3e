"""`df.match`: the families of verbs together, and strata."""

from collections.abc import Hashable, Sequence
from typing import Any, cast

from dfmatch._backends.choose import backend_for
from dfmatch._columns.field import check_distinct
from dfmatch._errors import MatchError
from dfmatch._namespaces.base import Frame, listing
from dfmatch._namespaces.calipers import CaliperVerbs
from dfmatch._namespaces.classes import ClassVerbs
from dfmatch._namespaces.estimates import EstimateVerbs
from dfmatch._namespaces.imputing import ImputingVerbs
from dfmatch._namespaces.matching import MatchingVerbs
from dfmatch._namespaces.papers import PaperVerbs
from dfmatch._namespaces.plots import Plots
from dfmatch._namespaces.reports import ReportVerbs
from dfmatch._namespaces.risk_sets import RiskSetVerbs
from dfmatch._namespaces.scoring import ScoringVerbs
from dfmatch._namespaces.weights import WeightVerbs


def on(frame: Frame, *, id: str | None = None) -> "Match[Frame]":
    """The `match` namespace of a frame, in a form that type checkers and editors can see.

    Args:
        frame: A Polars DataFrame or LazyFrame, a pandas DataFrame or a Spark DataFrame.
        id: For Spark only: a unique column whose order stands in for input order.

    Examples:
        >>> df = pl.DataFrame({"t": [1, 0, 0], "s": [30, 45, 31]})
        >>> dfmatch.on(df).optimal("t", "s")["s"].to_list()
        [30, 31]
    """
    backend_for(frame, id)
    return Match(frame, (), id)


class Match(
    ImputingVerbs[Frame],
    ScoringVerbs[Frame],
    MatchingVerbs[Frame],
    ClassVerbs[Frame],
    WeightVerbs[Frame],
    RiskSetVerbs[Frame],
    CaliperVerbs[Frame],
    ReportVerbs[Frame],
    EstimateVerbs[Frame],
    PaperVerbs[Frame],
):
    """The verbs of `df.match`. Each returns the kind of frame that it was called on.

    The matching verbs take the names of a treatment column and a score column, and share these:

    - A score may be a date or time. Limits on it are then a `timedelta`, and distances in days.
    - `treated`: the label of the treated rows. Booleans and 0/1 numbers need none.
    - `scale`: `"logit"` matches on the logit of the score. Calipers and distances follow it.
    - `keep`: `"all"` keeps unmatched rows, with a null id and distance and weight 0.
    - `missing`: `"skip"` leaves out rows with a null, NaN or infinite value in a used column.
    - `seed`: takes rows with equal scores in a seeded random order, not in input order.
    - `prefix`: starts the names of the added columns `id`, `distance` and `weight`.
    """

    def __repr__(self) -> str:
        strata = f" within {', '.join(map(repr, self._keys))}" if self._keys else ""
        return listing(f"dfmatch verbs{strata}", self)

    def group_by(self, *keys: Hashable | Sequence[Hashable]) -> "Match[Frame]":
        """The same verbs, within strata: no pair crosses one, and reports have rows for each.

        Args:
            *keys: Column names, or a list of them.

        Examples:
            >>> df = pl.DataFrame({"t": [1, 0, 0], "s": [30, 31, 45], "site": ["a", "b", "a"]})
            >>> df.match.group_by("site").optimal("t", "s")["s"].to_list()
            [30, 45]
        """
        backend = self._scope.backend
        names: list[Any] = []
        for key in keys:
            is_several = isinstance(key, list | tuple) and key not in backend.names
            names += cast(Sequence[Hashable], key) if is_several else [key]
        if not names:
            raise MatchError("group_by needs at least one column name.")
        for name in names:
            backend.check_name(name, "stratum")
        check_distinct([*self._keys, *names], "is duplicated in group_by. List it once.")
        return Match(self._frame, (*self._keys, *names), self._id_name)

    groupby = group_by

    @property
    def plot(self) -> Plots:
        """`balance`, `scores`, `covariate`, `survival`, `forest` and `calipers`."""
        return Plots(self._scope)
