"""What R users write that a Python formula refuses, or reads in another way."""

import ast
import re
from collections.abc import Collection, Hashable
from typing import Any

import numpy as np
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode

from dfmatch._columns.formulas.code import is_known, name_of, parse_code
from dfmatch._errors import MatchError, warn

_FUNCTIONS = {
    "factor": "C(z)",
    "as.factor": "C(z)",
    "ordered": "C(z, contr.poly)",
    "relevel": "C(z, contr.treatment(base=...))",
    "as.numeric": "I(z.astype(float))",
    "is.na": "I(x.isna())",
    "ifelse": "np.where(condition, a, b)",
    "ns": "cr(x, df=4)",
    "rcs": "cr(x, df=4)",
    "s": "cr(x, df=4)",
    "cut": "pd.cut(x, bins)",
    "pmin": "np.minimum(a, b)",
    "pmax": "np.maximum(a, b)",
    "mean": "x.mean()",
    "sd": "x.std()",
    "c": "a list, as [1, 2]",
}
_SYNTAX = {
    r"(?<![\w.`)\]])\.(?![\w.])": (
        "A formula has no '.' for all the other columns, as that would take in ids and outcomes. "
        "Pass a list of names, such as [name for name in df.columns if name not in ('t', 'y')]."
    ),
    r"&&|\|\|": "Write & for 'and' and | for 'or', as in I((a > 0) & (b > 0)).",
    r"!(?!=)": "Write ~ for 'not', as in I(~a).",
    r"%in%": "Write I(z.isin([1, 2])) for %in%.",
    r"[*/]\s*\d|\d\s*[*/]": "Put arithmetic inside I(), as in I(x / 100).",
}


def syntax_remedy(text: str) -> str:
    """For a formula that does not parse."""
    for name, spelling in _FUNCTIONS.items():
        if "." in name and name + "(" in text:
            return f"For R's {name}(), write {spelling}."
    remedies = (remedy for pattern, remedy in _SYNTAX.items() if re.search(pattern, text))
    return next(remedies, "Mend the formula, or pass a list of names.")


def check_names(code: str, columns: Collection[Hashable]) -> None:
    for node in ast.walk(parse_code(code)):
        match node:
            case ast.Call(func=ast.Name(id=name)) if not is_known(name):
                spelling = _FUNCTIONS.get(name, f"np.{name}(...)" if hasattr(np, name) else None)
                remedy = f"Write {spelling}." if spelling else "Use np., pd. or formulaic's own."
                raise MatchError(
                    f"the formula's term {code!r} failed: there is no function {name}(). {remedy}"
                )
            case ast.Name(id="TRUE" | "FALSE" as name) if name not in columns:
                raise MatchError(f"the formula's term {code!r} has {name}. Write {name.title()}.")


def check_operators(code: str, flags: Collection[Hashable]) -> None:
    """On integers these would run, and give other numbers than R. `flags` are boolean columns."""

    def is_logical(node: ast.expr) -> bool:
        match node:
            case ast.BinOp(op=ast.BitAnd() | ast.BitOr() | ast.BitXor()):
                return is_logical(node.left) and is_logical(node.right)
            case ast.UnaryOp(op=ast.Invert()):
                return is_logical(node.operand)
            case ast.Compare() | ast.Call(func=ast.Attribute(attr="isin" | "between")):
                return True
        return name_of(node) in flags

    def joins_numbers(node: ast.expr) -> bool:
        match node:
            case ast.BinOp(op=ast.BitAnd(), right=ast.Constant()):  # Picks out a bit.
                return False
            case ast.BinOp(op=ast.BitAnd() | ast.BitOr()):
                return not is_logical(node)
        return False

    for node in ast.walk(parse_code(code)):
        match node:
            case ast.BinOp(op=ast.BitXor()) if not is_logical(node):
                raise MatchError(
                    f"the formula's term {code!r} has ^, which is no power in Python. "
                    "Write **, as in I(x**2)."
                )
            case ast.Compare() if any(map(joins_numbers, [node.left, *node.comparators])):
                raise MatchError(
                    f"in the formula's term {code!r}, & and | go before the comparison. Put each "
                    "comparison in brackets, as in I((a == 2) & (b > 0))."
                )


def warn_of_idle_operators(text: str) -> None:
    """Outside I(), an operator combines terms. One that changes none was meant as arithmetic."""
    pending = [DefaultFormulaParser().get_ast(text)]
    while pending:
        node = pending.pop()
        if not isinstance(node, ASTNode):
            continue
        pending += node.args
        symbol = node.operator.symbol
        if len(node.args) != 2 or symbol == "+":
            continue
        left, right = map(_factors, node.args)
        if len(left) == 1 and (symbol in ("**", "^") or (symbol in "*:" and left == right)):
            (name,) = left
            power = node.args[1] if symbol in ("**", "^") else 2
            if str(power) != "1":
                warn(
                    "formula",
                    f"in the formula {text!r}, a power of {name} stands for {name} alone, so no "
                    "power is in the model.",
                    f"Write I({name}**{power}).",
                )
        elif symbol == "-" and right and left.isdisjoint(right):
            warn(
                "formula",
                f"in the formula {text!r}, '- {min(right)}' removes a term that is not there.",
                "For a difference, write I(a - b).",
            )


def _factors(node: Any) -> set[str]:
    pending, found = [node], set()
    while pending:  # A long formula is deeper than Python may recurse.
        node = pending.pop()
        if isinstance(node, ASTNode):
            pending += node.args
        elif node.kind.value != "value":
            found.add(node.token)
    return found
