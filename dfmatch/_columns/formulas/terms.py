"""A formula's terms as columns of numbers: coded for a model, or spelt out for a table."""

import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from formulaic import SimpleFormula
from formulaic.materializers import PandasMaterializer
from formulaic.parser.types import Factor as Symbol
from formulaic.parser.types import Term as Product

from dfmatch._columns.covariates import Covariates, Labels, as_array
from dfmatch._columns.design import Design, Term, check_size, term_of
from dfmatch._columns.formulas.code import columns_in, has_contrasts, is_elementwise, sole_column
from dfmatch._columns.formulas.factors import Factor, evaluate_factors, finite
from dfmatch._columns.formulas.parsing import parse_formula
from dfmatch._errors import MatchError
from dfmatch._types import Floats, Ints

_LEVEL_NAME = "{}[T.{}]"  # As formulaic has it.


def is_row_by_row(formula: str) -> bool:
    factors = (factor for term in parse_formula(formula) for factor in term.factors)
    return all(
        is_elementwise(factor.expr) for factor in factors if factor.eval_method.value == "python"
    )


def formula_design(formula: str, covariates: Covariates, rows: Ints | None) -> Design:
    """A term that is in no interaction needs no matrix: a category stays codes, as in a list."""
    terms = list(parse_formula(formula))
    has_intercept = any(term == "1" for term in terms)
    uses = Counter(factor.expr for term in terms for factor in term.factors)
    by_name = {field.name: values for field, values in covariates.items()}
    picked = (
        np.arange(len(as_array(next(iter(by_name.values())))), dtype=np.int64)
        if rows is None
        else rows
    )

    def plain(symbol: Any) -> list[Term] | None:
        code, kind = symbol.expr, symbol.eval_method.value
        if uses[code] > 1 or kind == "literal" or (kind == "python" and has_contrasts(code)):
            return None
        if kind == "lookup":
            values = by_name[code]
            whole = Design([term_of(code, values, _LEVEL_NAME)], rows)
            found = [term._replace(values=whole.values(term)) for term in whole.terms]
        else:
            factor = evaluate_factors([Product([symbol])], covariates, picked)[code]
            found = [Term(name, values) for name, values in factor.columns.items()]
            if factor.labels is not None:
                codes = factor.labels.cat.codes
                levels = list(map(str, factor.labels.cat.categories))
                found = [term_of(code, Labels(np.asarray(codes, np.int32), levels), _LEVEL_NAME)]
        return found if has_intercept or all(term.levels is None for term in found) else None

    columns = {term: plain(*term.factors) if len(term.factors) == 1 else None for term in terms}
    others = [term for term, listed in columns.items() if listed is None]
    if len(others) > has_intercept:
        matrix = _matrix(formula, others, covariates, picked)
        names, numbers = matrix.model_spec.column_names, np.asarray(matrix, np.float64)
        for term, indices in zip(others, matrix.model_spec.term_indices.values(), strict=True):
            columns[term] = [Term(names[at], finite(names[at], numbers[:, at])) for at in indices]
    found = [column for term, listed in columns.items() if term != "1" for column in listed or ()]
    return Design(found, None, has_intercept)


def model_columns(formula: str, covariates: Covariates, rows: Ints) -> tuple[Floats, list[str]]:
    """formulaic's matrix and column names without the intercept."""
    terms = list(parse_formula(formula))
    matrix = _matrix(formula, terms, covariates, rows)
    names, design = list(matrix.model_spec.column_names), np.asarray(matrix, np.float64)
    for name, column in zip(names, design.T, strict=True):
        finite(name, column)
    intercept = any(term == "1" for term in terms)
    return design[:, intercept:], names[intercept:]


def _matrix(formula: str, terms: Sequence[Any], covariates: Covariates, rows: Ints) -> Any:
    factors = evaluate_factors(terms, covariates, rows)
    sizes = {code: len(_parts(code, factor)) for code, factor in factors.items()}
    width = sum(math.prod(sizes.get(factor.expr, 1) for factor in term.factors) for term in terms)
    check_size(width, width * len(rows))
    looked_up = [
        Product(
            [
                Symbol(factor.expr, eval_method="lookup") if factor.expr in factors else factor
                for factor in term.factors
            ]
        )
        for term in terms
    ]
    values = {code: factor.value for code, factor in factors.items()}
    try:
        with np.errstate(all="ignore"):
            return PandasMaterializer(
                pd.DataFrame(index=range(len(rows))), values
            ).get_model_matrix(SimpleFormula(looked_up), na_action="ignore", output="numpy")
    except Exception as error:
        raise MatchError(f"the formula {formula!r} failed. Mend it: {error}") from error


def other_terms(formula: str) -> list[Any]:
    """Those that are not just a column."""

    def is_other(term: Any) -> bool:
        symbols = [factor for factor in term.factors if factor.eval_method.value != "literal"]
        is_code = any(f.eval_method.value == "python" and not sole_column(f.expr) for f in symbols)
        return len(symbols) > 1 or is_code

    return list(filter(is_other, parse_formula(formula)))


def term_columns(term: Any, names: Sequence[Hashable]) -> set[str]:
    symbols = (f for f in term.factors if f.eval_method.value != "literal")
    return {
        n
        for f in symbols
        for n in ([f.expr] if f.eval_method.value == "lookup" else columns_in(f.expr, names))
    }


def spelt_out(
    terms: Sequence[Any], covariates: Covariates, rows: Ints
) -> Iterator[tuple[str, Floats]]:
    """Each term's columns, with one for every level of a category."""
    factors = evaluate_factors(terms, covariates, rows)
    for term in terms:
        parts_of = [
            (symbol.expr, factors[symbol.expr]) for symbol in term.factors if symbol.expr in factors
        ]
        for parts in product(*(_parts(code, factor) for code, factor in parts_of)):
            name, values = ":".join(name for name, _ in parts), np.ones(len(rows))
            with np.errstate(over="ignore", invalid="ignore"):
                for _, column in parts:
                    values *= column()
            yield name, finite(name, values)


def _parts(code: str, factor: Factor) -> list[tuple[str, Callable[[], Any]]]:
    """Columns are made one at a time, as a category may have thousands."""
    if factor.labels is None:
        return [(name, values.view) for name, values in factor.columns.items()]
    codes, levels = factor.labels.cat.codes.to_numpy(), factor.labels.cat.categories
    return [(f"{code}={level}", partial(np.equal, codes, at)) for at, level in enumerate(levels)]
