"""The columns that a formula uses."""

import ast
import builtins
import re
from collections.abc import Hashable, Sequence
from typing import Any

from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.transforms import TRANSFORMS

from dfmatch._errors import MatchError


def formula_columns(text: str, names: Sequence[Hashable]) -> dict[str, bool]:
    """Each column, and whether it appears inside `C(...)`.

    formulaic's own `required_variables` misses the arguments of stateful transforms such as `bs`.
    """
    columns: dict[str, bool] = {}
    for factor in (factor for term in _parse(text) for factor in term.factors):
        kind = factor.eval_method.value
        if kind == "lookup":
            columns.setdefault(factor.expr, False)
        elif kind == "python":
            for name in _names_in(factor.expr, names):
                columns[name] = columns.get(name, False) or factor.expr.startswith("C(")
    return columns


def _parse(text: str) -> Any:
    try:
        formula = Formula(text)
    except (FormulaicError, SyntaxError) as error:
        raise MatchError(
            f"covariates={text!r} is neither a column nor a formula "
            f"({str(error).splitlines()[0]}). Mend the formula, or pass a list of names."
        ) from None
    if not isinstance(formula, SimpleFormula):
        raise MatchError(
            f"covariates={text!r} must be a formula's right side only, with no ~ or |."
        )
    return formula


def _names_in(code: str, names: Sequence[Hashable]) -> list[str]:
    nodes = list(ast.walk(ast.parse(re.sub("`([^`]*)`", lambda m: f"Q({m[1]!r})", code))))
    called = [node.func for node in nodes if isinstance(node, ast.Call)]
    found = []
    for node in nodes:
        match node:
            case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
                found.append(name)
            case ast.Name(id=name) if node not in called:
                if name in names or not (name in TRANSFORMS or hasattr(builtins, name)):
                    found.append(name)
    return found
