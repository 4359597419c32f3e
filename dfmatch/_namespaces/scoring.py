"""The verbs of `df.match` that model the treatment."""

from collections.abc import Hashable, Iterable
from typing import Any

from dfmatch._design.scoring.coefficients import CoefficientTable
from dfmatch._design.scoring.propensity import Propensity
from dfmatch._namespaces.base import Frame, Namespace
from dfmatch._types import MissingCovariates


class ScoringVerbs(Namespace[Frame]):
    def propensity(
        self,
        treatment: Hashable,
        covariates: Iterable[Hashable] | str,
        *,
        arms: Iterable[Any] | None = None,
        curves: bool = False,
        model: Any = None,
        name: str = "propensity",
        sampling_weights: Hashable | None = None,
        treated: object = None,
        missing: MissingCovariates = "raise",
    ) -> Frame:
        """The frame plus each row's fitted probability of treatment. Each stratum has its own fit.

        Args:
            covariates: A list of column names, or a formula's right side. Text and categorical
                columns are encoded for you. A formula is run as Python code, so never build one
                from text that you do not trust.
            arms: Three to eight values of the treatment, with the reference first. The regression
                is then multinomial, and each arm gets a column, as `propensity_old`.
            curves: Let the data add products, squares and bends to the logistic regression. This
                is the advised choice, and `coefficients` lists the terms that it adds.
            model: A scikit-learn classifier, which is cloned. The default is an unpenalised
                logistic regression.
            name: The name of the new column.
            missing: `"skip"` gives a null score to each row with a missing value. `"indicate"`
                keeps a row with a gap in a covariate: the model gets the mean and a 0/1 column, or
                for a category a further level.
            sampling_weights: A column that weights the fit.

        Examples:
            >>> df = pl.DataFrame({"t": [1, 0, 1, 0, 0], "sex": ["f", "f", "m", "m", "m"]})
            >>> df.match.propensity("t", ["sex"])["propensity"].round(2).to_list()
            [0.5, 0.5, 0.33, 0.33, 0.33]
        """
        return self._run(Propensity, locals())

    def coefficients(
        self,
        treatment: Hashable,
        covariates: Iterable[Hashable] | str,
        *,
        curves: bool = False,
        sampling_weights: Hashable | None = None,
        treated: object = None,
        missing: MissingCovariates = "raise",
    ) -> Frame:
        """The logistic regression that `propensity` fits with the same arguments.

        Args:
            curves: The added terms come last. Their errors take no account of their selection.
            sampling_weights: A column that weights the fit. The errors are then robust ones.

        Returns:
            `term`, `estimate` and `std_error`, from `Intercept` on. A category's first level is
                the reference. A term that the others explain has nulls.

        Examples:
            >>> df = pl.DataFrame({"t": [1, 0, 1, 0, 0], "sex": ["f", "f", "m", "m", "m"]})
            >>> table = df.match.coefficients("t", ["sex"])
            >>> table.select("term", pl.col("estimate").round(2)).row(1)
            ('sex=m', -0.69)
        """
        return self._run(CoefficientTable, locals())
