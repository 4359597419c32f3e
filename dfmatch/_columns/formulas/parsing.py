"""From a formula's text to its terms, and the columns that they use."""

import re
from collections.abc import Hashable, Sequence
from typing import Any

from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError

from dfmatch._columns.covariates import Selection
from dfmatch._columns.formulas.code import columns_in
from dfmatch._columns.formulas.r_habits import check_names, syntax_remedy, warn_of_idle_operators
from dfmatch._errors import MatchError


def parse_formula(text: str) -> Any:
    try:
        formula = Formula(text)
    except (FormulaicError, SyntaxError) as error:
        cause = re.split(r"\.\s|\n", str(error))[0]
        raise MatchError(
            f"covariates={text!r} is neither a column nor a formula ({cause}). "
            + syntax_remedy(text)
        ) from None
    if not isinstance(formula, SimpleFormula):
        raise MatchError(
            f"covariates={text!r} must be a formula's right side only, with no ~ or |."
        )
    return formula


def select_by_formula(text: str, names: Sequence[Hashable]) -> Selection:
    columns: dict[Hashable, bool] = {}
    bare, code = set(), []
    for factor in (factor for term in parse_formula(text) for factor in term.factors):
        kind = factor.eval_method.value
        if kind == "lookup":
            columns.setdefault(factor.expr, False)
            bare.add(factor.expr)
        elif kind == "python":
            check_names(factor.expr, names)
            code.append(factor.expr)
            for name in columns_in(factor.expr, names):
                columns[name] = columns.get(name, False) or factor.expr.startswith("C(")
    warn_of_idle_operators(text)
    return Selection(columns, text, frozenset(columns.keys() - bare), tuple(code))
