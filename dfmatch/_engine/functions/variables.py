"""The variables that a user's function refers to, which may change between calls."""

from collections.abc import Callable, Hashable
from types import CellType, CodeType, FunctionType, ModuleType
from typing import cast

import numpy as np

Function = Callable[[float, float], float]


def frozen(fn: Function) -> Function:
    """A copy that keeps its variables' present values, for a query that runs later."""
    if not isinstance(fn, FunctionType):
        return fn
    cells = tuple(CellType(*_contents(cell)) for cell in fn.__closure__ or ())
    copy = FunctionType(fn.__code__, dict(fn.__globals__), fn.__name__, fn.__defaults__, cells)
    copy.__kwdefaults__ = fn.__kwdefaults__
    return cast(Function, copy)


def fingerprint(fn: FunctionType) -> Hashable:
    """Equal for two functions that numba would compile alike. TypeError if there is no telling."""
    names = sorted(_names(fn.__code__))

    def describe(value: object, depth: int = 0) -> Hashable:
        if isinstance(value, np.ndarray):
            return value.dtype, value.shape, value.tobytes()
        if isinstance(value, tuple):
            return type(value), *(describe(item, depth) for item in value)
        if isinstance(value, ModuleType) and depth < 3:
            return value, *(describe(vars(value).get(name), depth + 1) for name in names)
        hash(value)
        # The text tells 0.0 from -0.0, and 1 from 1.0.
        return repr(value) if isinstance(value, int | float | np.generic) else value

    cells = [_contents(cell) for cell in fn.__closure__ or ()]
    variables = (*map(fn.__globals__.get, names), *cells, fn.__defaults__)
    return fn.__code__, describe(variables)


def _contents(cell: CellType) -> tuple[object, ...]:
    try:
        return (cell.cell_contents,)
    except ValueError:  # Not yet assigned.
        return ()


def _names(code: CodeType) -> set[str]:
    inner = (_names(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)
