"""The verb of `df.match` that weights."""

from collections.abc import Hashable, Iterable
from typing import Any

from dfmatch._design.weighting.options import Weight
from dfmatch._namespaces.base import Frame, Namespace
from dfmatch._types import MissingCovariates, WeightEstimand


class WeightVerbs(Namespace[Frame]):
    def weight(
        self,
        treatment: Hashable,
        score: Hashable | None = None,
        *,
        arms: Iterable[Any] | None = None,
        balance: Iterable[Hashable] | str | None = None,
        estimand: WeightEstimand = "ATT",
        cap: float | None = None,
        stabilize: bool = False,
        truncate: tuple[float, float] | None = None,
        sampling_weights: Hashable | None = None,
        treated: object = None,
        missing: MissingCovariates = "raise",
        prefix: str = "match_",
    ) -> Frame:
        """Every row, with a `match_weight` that makes the groups alike, and a `match_target`.

        `match_target` is each row's part in the people that the estimate is about.

        Args:
            score: A probability of treatment, for inverse probability or overlap weights.
            arms: As for `propensity`, whose columns `score` then names by their common start. The
                estimand must be the `"ATE"` or `"ATO"`. Any two arms can then be compared.
            balance: Covariates, as names or a formula, for entropy balancing: the weights nearest
                to equal ones, or to the score's, that give both groups the target's means exactly.
                With an empty list and no score, every row weighs 1, for a crude comparison.
            estimand: The target: `"ATT"`, `"ATC"`, `"ATE"`, or `"ATO"` for the overlap.
            cap: Lower the weights above this quantile of their group to it, as 0.99.
            stabilize: Multiply each group's weights by its share of the people, for stabilised
                IPTW. Under `group_by`, the shares are still those of the whole frame. By itself,
                that changes no estimate.
            truncate: Then clip all the weights to these two quantiles of both groups together, as
                `(0.01, 0.99)`.
            sampling_weights: A column that weights the means of `balance`. The reports multiply it
                in, so pass it to them too.
            missing: `"skip"` gives a row with a gap the weight 0. `"indicate"` keeps a row that
                lacks a covariate, and balances their share.

        Examples:
            >>> df = pl.DataFrame({"t": [1, 0, 0], "s": [0.5, 0.2, 0.5]})
            >>> df.match.weight("t", "s")["match_weight"].to_list()
            [1.0, 0.25, 1.0]
        """
        return self._run(Weight, locals())
