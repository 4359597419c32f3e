"""The verbs of `df.match` that help to choose a caliper."""

from collections.abc import Hashable, Iterable
from typing import cast

from dfmatch._calipers import Caliper
from dfmatch._design.calipers.caliper_curve import CaliperCurve
from dfmatch._design.calipers.min_caliper import MinCaliper
from dfmatch._namespaces.base import Frame, Namespace
from dfmatch._types import Missing, Scale


class CaliperVerbs(Namespace[Frame]):
    def min_caliper(
        self,
        treatment: Hashable,
        score: Hashable,
        *,
        share: float | None = None,
        pairs: int | None = None,
        ratio: int = 1,
        treated: object = None,
        scale: Scale = "score",
        missing: Missing = "raise",
    ) -> float:
        """The exact least constant caliper that reaches a target. It collects a lazy frame.

        Args:
            share: The target is `share * ratio * treated rows` pairs, rounded up.
            pairs: The target as a count. Pass this or `share`.
            ratio: The most controls for one treated row.

        Examples:
            >>> df = pl.DataFrame({"t": [1, 1, 0, 0, 0], "s": [30, 40, 22, 36, 49]})
            >>> df.match.min_caliper("t", "s", share=1)
            8.0
        """
        return cast(float, self._run(MinCaliper, locals()))

    def caliper_curve(
        self,
        treatment: Hashable,
        score: Hashable,
        *,
        calipers: Iterable[Caliper] | None = None,
        ratio: int = 1,
        treated: object = None,
        scale: Scale = "score",
        missing: Missing = "raise",
    ) -> Frame:
        """What `optimal` gives at each of several calipers, over all strata together.

        Args:
            calipers: Constant calipers. By default, 15 from 0.001 to 1 standard deviation.
            ratio: The most controls for one treated row.

        Returns:
            `caliper`, `pairs`, `treated_share`, `mean_distance` and `max_distance`.

        Examples:
            >>> df = pl.DataFrame({"t": [1, 1, 0, 0, 0], "s": [30, 40, 22, 36, 49]})
            >>> df.match.caliper_curve("t", "s", calipers=[1, 5, 9])["pairs"].to_list()
            [0, 1, 2]
        """
        return self._run(CaliperCurve, locals())
