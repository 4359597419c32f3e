"""The verbs of `df.match` that match in time."""

from collections.abc import Hashable
from datetime import timedelta

from dfmatch._analysis.follow_up import CohortFollowUp
from dfmatch._calipers import SD
from dfmatch._design.risk_sets.options import RiskSet
from dfmatch._design.within import Within
from dfmatch._namespaces.base import Frame, Namespace
from dfmatch._types import Closed, Crossover, Keep, Missing


class RiskSetVerbs(Namespace[Frame]):
    def risk_set(
        self,
        time: Hashable,
        *,
        event: Hashable | None = None,
        entry: Hashable | None = None,
        exit: Hashable | None = None,
        ratio: int = 1,
        seed: int | None = None,
        replace: bool = True,
        within: Within = None,
        score: Hashable | None = None,
        caliper: float | timedelta | SD | None = None,
        person: Hashable | None = None,
        closed: Closed = "right",
        min_ratio: int = 1,
        keep: Keep = "matched",
        missing: Missing = "raise",
        prefix: str = "match_",
    ) -> Frame:
        """Gives each case controls from those still at risk at its time, later cases among them.

        The result has a row for each role. It adds `match_row`, `match_case` and `match_time` to
        the usual columns, and the reports take `"match_case"` as the treatment.

        Args:
            time: When the row's person became a case, or null for never. With `event`, when the
                row's follow-up ends.
            event: A 0/1 column that marks the cases, if everyone has a `time`. It replaces `exit`.
            entry: When the row's follow-up starts. Without it, at the start of time.
            exit: When it ends, or null if it has not.
            ratio: The most controls for a case.
            seed: For the draw. With `score`, it only draws among the equally near.
            replace: `False` takes the cases in time order, and a person as a control only once.
            within: Absolute limits on other columns, as `{"born": timedelta(days=365)}`.
            score: Take the nearest in this column, and no random draw.
            caliper: The largest difference in `score`.
            person: An id, if a person has several rows: periods that do not overlap.
            closed: Which ends of the follow-up count: `"right"`, `"left"` or `"both"`.
            min_ratio: A case with fewer controls to be had takes none.

        Examples:
            >>> df = pl.DataFrame({"ill": [2, 5, None], "left": [2, 5, 3]})
            >>> sets = df.match.risk_set("ill", exit="left", ratio=2, seed=1)
            >>> sets.select("match_row", "match_case", "match_time").rows()
            [(0, True, 2), (1, False, 2), (2, False, 2)]
        """
        return self._run(RiskSet, locals())

    def follow_up(
        self,
        end: Hashable,
        event: Hashable,
        *,
        treated_at: Hashable,
        censored: object = 0,
        crossover: Crossover = "control",
        missing: Missing = "raise",
        prefix: str = "match_",
    ) -> Frame:
        """Adds a matched cohort's `match_follow_up`, counted from `match_time`, and `match_event`.

        Pass those to `effect` as the time and the outcome. Both are null in an unmatched row.

        Args:
            end: When the person's follow-up for the outcome ends.
            event: What ended it: a number for censoring, and one for each kind of event.
            censored: The code of censoring, or a list of them, or None if there is none.
                `match_event` is 0 for those rows and for a crossover, and else keeps the code.
            treated_at: When the person was treated, or null for never: the `time` of `risk_set`.
            crossover: `"control"` censors a control when it is treated. `"set"` also censors the
                treated row when its last control is. `"ignore"` censors neither.

        Examples:
            >>> df = pl.DataFrame({"start": [2, 5, None], "end": [9, 8, 6], "dead": [1, 1, 0]})
            >>> cohort = df.match.risk_set("start", exit="end", seed=0, ratio=2)
            >>> followed = cohort.match.follow_up("end", "dead", treated_at="start")
            >>> followed.filter(match_id=0).select("match_follow_up", "match_event").rows()
            [(7.0, 1), (3.0, 0), (4.0, 0)]
        """
        return self._run(CohortFollowUp, locals())
