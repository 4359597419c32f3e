"""`df.match`: every verb, declared once."""

from collections.abc import Hashable, Sequence
from typing import Any, Generic, TypeVar, cast

from dfmatch._arguments import as_count, check_flag
from dfmatch._backends.choose import backend_for
from dfmatch._calipers import Caliper
from dfmatch._columns.field import check_distinct
from dfmatch._errors import MatchError
from dfmatch._reports.pairs import pairs
from dfmatch._reports.summary import summary
from dfmatch._scope import Scope
from dfmatch._types import Keep, Missing, Scale

Frame = TypeVar("Frame")


def on(frame: Frame) -> "Match[Frame]":
    """The `match` namespace of a frame, in a form that type checkers and editors can see.

    Args:
        frame: A Polars DataFrame or LazyFrame, or a pandas DataFrame.
    """
    backend_for(frame)
    return Match(frame)


class Match(Generic[Frame]):
    """The verbs of `df.match`. Each returns the kind of frame that it was called on.

    The matching verbs take the names of a treatment column and a score column, and share these:

    - `treated`: the label of the treated rows. Booleans and 0/1 numbers need none.
    - `scale`: `"logit"` matches on the logit of the score. Calipers and distances follow it.
    - `keep`: `"all"` keeps unmatched rows, with a null id and distance and weight 0.
    - `missing`: `"skip"` leaves out rows with a null, NaN or infinite value in a used column.
    - `seed`: takes rows with equal scores in a seeded random order, not in input order.
    - `prefix`: starts the names of the added columns `id`, `distance` and `weight`.
    """

    def __init__(self, frame: Frame, keys: tuple[Hashable, ...] = ()) -> None:
        self._frame = frame
        self._keys = keys

    @property
    def _scope(self) -> Scope:
        # Made for each call: frames keep their namespace, and may change in place meanwhile.
        return Scope(backend_for(self._frame), self._keys)

    def _match(self, verb: str, *shared: Any, **own: Any) -> Frame:
        return cast(Frame, self._scope.match(verb, *shared, **own))

    def group_by(self, *keys: Hashable | Sequence[Hashable]) -> "Match[Frame]":
        """The same verbs, within strata: no pair crosses one, and reports have rows for each.

        Args:
            *keys: Column names, or a list of them.
        """
        matcher = self._scope.matcher
        names: list[Any] = []
        for key in keys:
            is_several = isinstance(key, list | tuple) and key not in matcher.names
            names += cast(Sequence[Hashable], key) if is_several else [key]
        if not names:
            raise MatchError("group_by needs at least one column name.")
        for name in names:
            matcher.check_name(name, "stratum")
        check_distinct([*self._keys, *names], "is duplicated in group_by. List it once.")
        return Match(self._frame, (*self._keys, *names))

    groupby = group_by

    def maximal(
        self,
        treatment: Hashable,
        score: Hashable,
        *,
        caliper: Caliper,
        ratio: int = 1,
        spread: bool = False,
        treated: object = None,
        scale: Scale = "score",
        keep: Keep = "matched",
        missing: Missing = "raise",
        seed: int | None = None,
        prefix: str = "match_",
    ) -> Frame:
        """The most pairs that the caliper allows: Ruzankin's Algorithms A, C and D.

        It takes the lowest control allowed, so its differences lean one way. Keep the caliper
        narrow, or use `optimal`.

        Args:
            caliper: Any caliper. A number is in score units, not in standard deviations.
            ratio: The most controls for one treated row.
            spread: Also match the most treated rows, at no cost in pairs.
        """
        check_flag("spread", spread)
        shared = (treatment, score, treated, scale, keep, missing, seed, prefix)
        ratio = as_count("ratio", ratio)
        return self._match("maximal", *shared, caliper=caliper, ratio=ratio, spread=spread)

    def pairs(
        self, treatment: Hashable, *, treated: object = None, prefix: str = "match_"
    ) -> Frame:
        """A row for each pair of a matched frame, in the order of the sets.

        Returns:
            `pair_id`, the pair's id, distance and weight, then each other column as
                `NAME_treated` and `NAME_control`.
        """
        return cast(Frame, pairs(self._scope, treatment, treated, prefix))

    def summary(
        self, treatment: Hashable, *, treated: object = None, prefix: str = "match_"
    ) -> Frame:
        """Counts and distances of a matched frame, in one row for each stratum.

        The unmatched counts are of this frame's rows, so they need `keep="all"`.

        Returns:
            `treated`, `controls`, `pairs`, `unmatched_treated`, `unmatched_controls`,
                `mean_distance` (over pairs), `weighted_mean_distance` (over treated rows),
                `max_distance` and `control_ess` (the controls' effective sample size).
        """
        return cast(Frame, summary(self._scope, treatment, treated, prefix))
