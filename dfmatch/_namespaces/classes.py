"""The verbs of `df.match` that make classes, and `trim`."""

from collections.abc import Hashable, Iterable

from dfmatch._design.balancing.tolerances import Tolerance
from dfmatch._design.classes.cardinality import Cardinality
from dfmatch._design.classes.coarsened import Bins, Coarsened
from dfmatch._design.classes.subclass import Subclass
from dfmatch._design.classes.trim import Trim
from dfmatch._namespaces.base import Frame, Namespace
from dfmatch._types import Drop, Estimand, Keep, Missing, MissingCovariates


class ClassVerbs(Namespace[Frame]):
    def subclass(
        self,
        treatment: Hashable,
        score: Hashable,
        *,
        classes: int | Iterable[float] = 6,
        estimand: Estimand = "ATT",
        sampling_weights: Hashable | None = None,
        treated: object = None,
        keep: Keep = "matched",
        missing: Missing = "raise",
        prefix: str = "match_",
    ) -> Frame:
        """Classes of the score, as the columns `match_class` and `match_weight`.

        A class with only one group stays unmatched.

        Args:
            classes: How many, cut in each stratum at the quantiles of the rows that `estimand`
                names. Or a list of cut points, each of which starts its class.
            estimand: Whom the weights stand for: `"ATT"`, `"ATC"` or `"ATE"`.
            sampling_weights: A column whose totals stand in for a class's counts. Pass it to the
                reports too.

        Examples:
            >>> df = pl.DataFrame({"t": [1, 1, 0, 0, 0], "s": [30, 40, 22, 36, 49]})
            >>> df.match.subclass("t", "s", classes=2).select("match_class", "match_weight").rows()
            [(0, 1.0), (1, 1.0), (0, 1.0), (1, 0.5), (1, 0.5)]
        """
        return self._run(Subclass, locals())

    def coarsened(
        self,
        treatment: Hashable,
        covariates: Iterable[Hashable] | str,
        *,
        bins: Bins = None,
        estimand: Estimand = "ATT",
        sampling_weights: Hashable | None = None,
        treated: object = None,
        keep: Keep = "matched",
        missing: Missing = "raise",
        prefix: str = "match_",
    ) -> Frame:
        """Coarsened exact matching: classes of rows that agree on every covariate after binning.

        It adds the columns of `subclass`, and shares its `estimand` and `sampling_weights`.

        Args:
            covariates: A list of column names. A number or date gets ceil(log2(n) + 1) bins of
                equal width, over its range in all strata together.
            bins: Maps a column to a count, a list of cut points, or `"exact"`. `bins="exact"` is
                exact matching on them all.

        Examples:
            >>> df = pl.DataFrame({"t": [1, 1, 0, 0, 0], "age": [30, 40, 22, 36, 71]})
            >>> df.match.coarsened("t", ["age"], bins={"age": [35, 65]})["age"].to_list()
            [30, 40, 22, 36]
        """
        return self._run(Coarsened, locals())

    def cardinality(
        self,
        treatment: Hashable,
        covariates: Iterable[Hashable] | str,
        *,
        tolerance: Tolerance = 0.05,
        estimand: Estimand = "ATT",
        treated: object = None,
        keep: Keep = "matched",
        missing: MissingCovariates = "raise",
        seed: int | None = None,
        prefix: str = "match_",
    ) -> Frame:
        """The largest sample with as many controls as treated whose SMDs are within the tolerance.

        It needs no score, and balances means alone. It adds the columns of `subclass`, with one
        class for each stratum. The groups are equal in each, and balanced over all together.

        Args:
            covariates: A list of column names, or a formula, as for `balance`.
            tolerance: The largest absolute SMD: a number, or a dict by covariate, whose others get
                0.05. For a category, 0 gives equal counts of each level.
            estimand: Whose standard deviation divides the SMDs, as for `balance`. It does not say
                whom the sample stands for.
            missing: `"indicate"` keeps the rows that lack a covariate, and balances their share.
            seed: Many samples are equally large. One is drawn at random, by default with seed 0.
                The order of the rows has no part in that.

        Examples:
            >>> df = pl.DataFrame({"t": [1, 1, 0, 0, 0], "age": [30, 40, 22, 36, 48]})
            >>> df.match.cardinality("t", ["age"])["age"].to_list()
            [30, 40, 22, 48]
        """
        return self._run(Cardinality, locals())

    def trim(
        self,
        treatment: Hashable,
        score: Hashable,
        *,
        drop: Drop = "both",
        between: tuple[float, float] | None = None,
        treated: object = None,
        missing: Missing = "raise",
    ) -> Frame:
        """The frame less the rows strictly outside the other group's scores, in each stratum.

        Args:
            drop: Which group may lose rows: `"both"`, `"treated"` or `"control"`.
            between: Keep this fixed range of scores instead, ends included.

        Examples:
            >>> df = pl.DataFrame({"t": [1, 1, 0, 0, 0], "s": [30, 40, 22, 36, 49]})
            >>> df.match.trim("t", "s")["s"].to_list()
            [30, 40, 36]
        """
        return self._run(Trim, locals())
