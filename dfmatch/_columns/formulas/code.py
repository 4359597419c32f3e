"""Reads the Python inside a formula's factor, without running it."""

import ast
import builtins
import re
from collections.abc import Callable, Collection, Hashable, Mapping
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS


def _row_by_row(of_one: Callable[..., Any], of_two: np.ufunc) -> Callable[..., Any]:
    """So that a bend which dfmatch prints, as max(age - 42, 0), can be pasted into a formula."""

    def extreme(*values: Any, **options: Any) -> Any:
        if len(values) < 2 or options:
            return of_one(*values, **options)
        return reduce(of_two, values)

    return extreme


NAMES: Mapping[str, Any] = {
    **TRANSFORMS,
    "pd": pd,
    "max": _row_by_row(max, np.maximum),
    "min": _row_by_row(min, np.minimum),
}
_COMPARISONS = {"between", "isin", "cut", "digitize", "eq", "ne", "lt", "le", "gt", "ge"}


def parse_code(code: str) -> ast.expr:
    """A name in backticks becomes Q("name")."""
    return ast.parse(re.sub("`([^`]*)`", lambda m: f"Q({m[1]!r})", code), mode="eval").body


def name_of(node: ast.AST) -> str | None:
    """The name that a node is, bare or quoted."""
    match node:
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
            return name
        case ast.Name(id=name):
            return name
    return None


def is_known(name: str) -> bool:
    return name in NAMES or hasattr(builtins, name)


def columns_in(code: str, columns: Collection[Hashable]) -> list[str]:
    """formulaic's own `required_variables` misses the arguments of transforms such as `bs`."""
    nodes = list(ast.walk(parse_code(code)))
    called = [node.func for node in nodes if isinstance(node, ast.Call)]
    bound = {node.arg for node in nodes if isinstance(node, ast.arg)}
    bound |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    found = []
    for node in nodes:
        name = name_of(node)
        if name is None or node in called or name in bound:
            continue
        if isinstance(node, ast.Call) or name in columns or not is_known(name):
            found.append(name)
    return found


def works_on_text(code: str) -> bool:
    """Whether it may tell 2 from 2.0 by how they are written."""
    nodes = list(ast.walk(parse_code(code)))
    quoted_names = [node.args[0] for node in nodes if isinstance(node, ast.Call) and name_of(node)]
    return any(
        (
            isinstance(node, ast.Constant)
            and isinstance(node.value, str)
            and node not in quoted_names
        )
        or (isinstance(node, ast.Name) and node.id in ("str", "repr"))
        for node in nodes
    )


def sole_column(code: str) -> str | None:
    """The column, if the code is nothing but a name or C(name, ...)."""
    match parse_code(code):
        case ast.Call(func=ast.Name(id="C"), args=[first, *_]):
            return name_of(first)
        case node:
            return name_of(node)


def is_elementwise(code: str) -> bool:
    """True only for code that surely works on each row alone, as x.mean() and a spline do not."""

    def is_plain(node: ast.AST) -> bool:
        match node:
            case ast.Call(func=ast.Name(id=name)):
                return (
                    name in ("I", "Q", "abs")
                    or isinstance(NAMES.get(name), np.ufunc)
                    or (name == "C" and len(node.args) == 1 and not node.keywords)
                )
            case ast.Attribute(value=ast.Name(id="np"), attr=name):
                return isinstance(getattr(np, name, None), np.ufunc)
        return not isinstance(node, ast.Attribute | ast.Subscript | ast.MatMult | ast.Lambda)

    return all(map(is_plain, ast.walk(parse_code(code))))


def has_contrasts(code: str) -> bool:
    """Whether a category's coding is its own, and not just a column for each later level."""
    calls = (node for node in ast.walk(parse_code(code)) if isinstance(node, ast.Call))
    return any(
        name_of(call.func) in ("hashed", "encode_contrasts")
        or (name_of(call.func) == "C" and len(call.args) + len(call.keywords) > 1)
        for call in calls
    )


def compared_numbers(code: str) -> list[float]:
    """The numbers in code that compares, of either sign. For other code, none."""
    nodes = list(ast.walk(parse_code(code)))
    methods = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
    if not (methods & _COMPARISONS or any(isinstance(node, ast.Compare) for node in nodes)):
        return []
    constants = [node.value for node in nodes if isinstance(node, ast.Constant)]
    return [sign * value for value in constants if isinstance(value, float) for sign in (1, -1)]
