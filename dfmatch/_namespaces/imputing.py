"""The verb of `df.match` that fills gaps."""

from collections.abc import Hashable, Iterable

from dfmatch._design.imputing.options import Impute, Predictors
from dfmatch._namespaces.base import Frame, Namespace


class ImputingVerbs(Namespace[Frame]):
    def impute(
        self,
        columns: Iterable[Hashable] | str,
        *,
        using: Predictors = None,
        copies: int = 10,
        cycles: int = 5,
        seed: int | None = 0,
        name: str = "imputation",
    ) -> Frame:
        """Stacked copies of the frame, whose gaps are filled by chained predictive mean matching.

        A filled value is always one that somebody has. Score and match the stack under
        `group_by(name)`, and pass `imputations=name` to the reports. Each stratum is filled from
        its own rows.

        Args:
            columns: Those to fill, as names or a formula. Each is predicted from all the others,
                so name the complete covariates too.
            using: Further predictors, whose own gaps stay. Name the treatment and every outcome.
                Give numbers that are labels, as those of arms or sites, as `{"category": "site"}`.
                A list there stands for every combination of those columns' values.
                Give an outcome in time as `{"outcome": "dead", "time": "months"}`, with `"event"`
                and `"censored"` if it has codes.
            cycles: How often it goes through the columns again, after it has filled each in turn.
            seed: The draws depend on it and on the order of the rows.
            name: The new column, which numbers the copies from 1.

        Examples:
            >>> df = pl.DataFrame({"age": range(40), "old": [False] * 20 + [True] * 19 + [None]})
            >>> stack = df.match.impute(["age", "old"], copies=2)
            >>> stack.filter(age=39).rows()
            [(39, True, 1), (39, True, 2)]
        """
        return self._run(Impute, locals())
