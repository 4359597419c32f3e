"""Makes a user's width function callable from kernels."""

import ctypes
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from dfmatch._errors import MatchError
from dfmatch._kernels.calipers.width import evaluate_widths
from dfmatch._kernels.compiler.instructions import WIDTH_FUNCTION, call_at
from dfmatch._types import Floats

# Below this, Python gets through every call before a compiler would finish.
ROWS_WORTH_COMPILING = 500


class WidthFunction:
    """A C function at `address`. A fault makes it return NaN, as C cannot raise.

    It is compiled anew for each match: numba freezes the variables that a function refers to, so
    a kept copy would go on using their old values.
    """

    def __init__(self, fn: Callable[[float, float], float], rows: int) -> None:
        self._fn = fn
        self._fault: BaseException | None = None
        self._callback = WIDTH_FUNCTION(self._call_in_python)
        self.address: int = ctypes.cast(self._callback, ctypes.c_void_p).value or 0
        self.compiled = _compile(fn, self.address) if rows >= ROWS_WORTH_COMPILING else None
        if self.compiled:
            self.address = self.compiled.address

    def __call__(self, x: Floats, y: Floats) -> Floats:
        x, y = np.broadcast_arrays(x, y)
        widths = np.empty(x.size)
        evaluate_widths(x.flatten(), y.flatten(), self.address, widths)
        self.raise_any_fault()
        return widths.reshape(x.shape)

    def raise_any_fault(self) -> None:
        fault, self._fault = self._fault, None
        if fault is not None:
            raise fault

    def _call_in_python(self, x: float, y: float) -> float:
        if self._fault is None:
            try:
                return self._checked_width(x, y)
            except BaseException as fault:
                self._fault = fault
        return math.nan

    def _checked_width(self, x: float, y: float) -> float:
        try:
            width = self._fn(x, y)
            if width >= 0:
                return float(width)
        except Exception as error:
            raise MatchError(
                f"the caliper function failed at treated score {x!r} and control score {y!r}: "
                f"{error!r}. It must return a number for any two scores."
            ) from error
        raise MatchError(
            f"the caliper function gives width {float(width)!r} at treated score {x!r} and "
            f"control score {y!r}. A width cannot be negative or NaN: try max(0.0, ...)."
        )


def _compile(fn: Callable[[float, float], float], python_address: int) -> Any:
    import numba

    if numba.config.DISABLE_JIT:
        return None
    try:
        compiled = numba.njit(getattr(fn, "py_func", fn), boundscheck=True)

        def width_at(x: float, y: float) -> float:
            try:
                width = float(compiled(x, y))
            except Exception:
                width = math.nan
            # Python has the last word on anything odd, and words the error.
            return width if width >= 0 else call_at(python_address, x, y)

        return numba.cfunc("float64(float64, float64)")(width_at)
    except Exception:  # numba has many ways to reject a function. Python can still run it.
        return None
