"""Compiles a width function with numba, sparingly: each takes 1 MB that LLVM never gives back."""

import math
from collections.abc import Callable
from types import FunctionType
from typing import Any

from dfmatch._engine.functions.variables import fingerprint

# A loop over a function's variables would compile without end, as numba freezes their values.
MOST_FUNCTIONS = 64
MOST_VARIANTS = 4  # Of one piece of code, unless there are many rows.
MANY_ROWS = 500_000

_compiled: dict[Any, Any] = {}  # By fingerprint. None where numba refused.


def compiled_address(fn: Callable[[float, float], float], rows: int) -> int:
    """The address of a C function that gives NaN for an exception, or 0."""
    plain = getattr(fn, "py_func", fn)
    if not isinstance(plain, FunctionType):
        return 0
    try:
        key = fingerprint(plain)
    except TypeError:  # It uses a list or a dict, which numba refuses too.
        return 0
    if key not in _compiled:
        variants = sum(code == plain.__code__ for code, _ in list(_compiled))
        if len(_compiled) >= MOST_FUNCTIONS or (variants >= MOST_VARIANTS and rows < MANY_ROWS):
            return 0
        _compiled.setdefault(key, _compile(plain))
    return int(_compiled[key].address) if _compiled[key] else 0


def _compile(fn: FunctionType) -> Any:
    import numba

    if numba.config.DISABLE_JIT:
        return None
    try:
        compiled = numba.njit(fn, boundscheck=True)

        def width_at(x: float, y: float) -> float:
            try:
                return float(compiled(x, y))
            except Exception:
                return math.nan

        return numba.cfunc("float64(float64, float64)")(width_at)
    except Exception:  # numba has many ways to reject a function. Python can still run it.
        return None
