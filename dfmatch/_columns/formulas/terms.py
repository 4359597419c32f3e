"""A formula's terms as columns of numbers: coded for a model, or spelt out for a table."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from formulaic import SimpleFormula
from formulaic.materializers import PandasMaterializer
from formulaic.parser.types import Factor as Symbol
from formulaic.parser.types import Term

from dfmatch._columns.covariates import Covariates
from dfmatch._columns.formulas.code import sole_column
from dfmatch._columns.formulas.factors import Factor, evaluate_factors, finite
from dfmatch._columns.formulas.parsing import parse_formula
from dfmatch._errors import MatchError
from dfmatch._types import Floats, Ints


def model_columns(
    formula: str, covariates: Covariates, rows: Ints
) -> tuple[Floats, list[str], bool]:
    """formulaic's matrix and column names without the intercept, and whether it had one."""
    terms = parse_formula(formula)
    factors = evaluate_factors(terms, covariates, rows)
    looked_up = [
        Term(
            [
                Symbol(own.expr, eval_method="lookup") if own.expr in factors else own
                for own in term.factors
            ]
        )
        for term in terms
    ]
    values = {code: factor.value for code, factor in factors.items()}
    try:
        with np.errstate(all="ignore"):
            matrix = PandasMaterializer(
                pd.DataFrame(index=range(len(rows))), values
            ).get_model_matrix(SimpleFormula(looked_up), na_action="ignore", output="numpy")
    except Exception as error:
        raise MatchError(f"the formula {formula!r} failed. Mend it: {error}") from error
    names = list(matrix.model_spec.column_names)
    design = np.asarray(matrix, np.float64)
    for name, column in zip(names, design.T, strict=True):
        finite(name, column)
    intercept = any(term == "1" for term in terms)
    return design[:, intercept:], names[intercept:], intercept


def other_terms(formula: str) -> list[Any]:
    """Those that are not just a column."""

    def is_other(term: Any) -> bool:
        own = [factor for factor in term.factors if factor.eval_method.value != "literal"]
        is_code = any(f.eval_method.value == "python" and not sole_column(f.expr) for f in own)
        return len(own) > 1 or is_code

    return list(filter(is_other, parse_formula(formula)))


def spelt_out(
    terms: Sequence[Any], covariates: Covariates, rows: Ints
) -> Iterator[tuple[str, Floats]]:
    """Each term's columns, with one for every level of a category."""
    factors = evaluate_factors(terms, covariates, rows)
    for term in terms:
        own = [
            (symbol.expr, factors[symbol.expr]) for symbol in term.factors if symbol.expr in factors
        ]
        for parts in product(*(_parts(code, factor) for code, factor in own)):
            name, values = ":".join(name for name, _ in parts), np.ones(len(rows))
            with np.errstate(over="ignore", invalid="ignore"):
                for _, column in parts:
                    values *= column()
            yield name, finite(name, values)


def _parts(code: str, factor: Factor) -> list[tuple[str, Callable[[], Any]]]:
    """Columns are made one at a time, as a category may have thousands."""
    if factor.labels is None:
        return [(name, own.view) for name, own in factor.columns.items()]
    codes, levels = factor.labels.cat.codes.to_numpy(), factor.labels.cat.categories
    return [(f"{code}={level}", partial(np.equal, codes, at)) for at, level in enumerate(levels)]
