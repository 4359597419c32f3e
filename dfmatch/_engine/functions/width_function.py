"""Makes a user's width function callable from kernels."""

import ctypes
import math
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Self

import numpy as np

from dfmatch._engine.functions.compiling import compiled_address
from dfmatch._errors import MatchError
from dfmatch._kernels.calipers.width import COMPILED, PYTHON, ROUNDING, evaluate_widths
from dfmatch._kernels.compiler.instructions import WIDTH_FUNCTION
from dfmatch._types import Floats

# Below this, Python gets through every call before a compiler would finish.
ROWS_WORTH_COMPILING = 500
_GRID_SCORES = 48
_CHUNK = 65_536


class WidthFunction:
    """C functions at `addresses`. A fault makes them give NaN, as C cannot raise."""

    def __init__(self, fn: Callable[[float, float], float], swapped: bool = False) -> None:
        self._fn = fn
        self._fault: BaseException | None = None
        self._is_in_fn = False
        self.addresses = np.array([0, 0, swapped], np.int64)

    @contextmanager
    def in_use(self) -> Iterator[Self]:
        """On leaving, raises any fault that a kernel met."""
        callback = WIDTH_FUNCTION(self._call_in_python)
        self.addresses[PYTHON] = ctypes.cast(callback, ctypes.c_void_p).value or 0
        try:
            with self._keeping_interrupts():
                yield self
        finally:
            self.addresses[:] = 0
            self._raise_any_fault()

    def compile_for(self, x: Floats, y: Floats) -> None:
        """Takes up a compiled copy, if it gives Python's widths on these scores.

        numba's arithmetic is not quite Python's: for one, its 10**-3 is 0.
        """
        if not (len(x) and len(y)):
            return
        if not np.array_equal(self(x[:8], y[:1]), self(x[:8], y[:1])):
            raise MatchError(
                "the caliper function gives two widths for the same scores. Draw any random "
                "widths into a column, and pass it as dfmatch.Column."
            )
        rows = len(x) + len(y)
        if rows >= ROWS_WORTH_COMPILING and (address := compiled_address(self._fn, rows)):
            self._raise_any_fault()
            if all(self._agrees(address, *pairs) for pairs in _probes(np.unique(x), np.unique(y))):
                self.addresses[COMPILED] = address

    def __call__(self, x: Floats, y: Floats) -> Floats:
        x, y = np.broadcast_arrays(x, y)
        widths = np.empty(x.size)
        addresses = self.addresses.copy()
        evaluate_widths(x.flatten(), y.flatten(), self.addresses, widths)
        self.addresses[:] = addresses  # The caller may have a use for the function after a fault.
        self._raise_any_fault()
        return widths.reshape(x.shape)

    def _agrees(self, address: int, x: Floats, y: Floats) -> bool:
        compiled = np.empty(len(x))
        evaluate_widths(x, y, np.array([address, address], np.int64), compiled)
        try:
            self._is_in_fn = True
            python = np.fromiter(map(self._fn, x.tolist(), y.tolist()), np.float64, len(x))
        except Exception:  # Python will word the error, if the match meets it.
            return False
        finally:
            self._is_in_fn = False
        self._raise_any_fault()
        return bool(np.allclose(compiled, python, rtol=ROUNDING, atol=0))

    @contextmanager
    def _keeping_interrupts(self) -> Iterator[None]:
        """Ctrl-C during a kernel strikes as the callback starts, where ctypes would discard it."""
        usual = signal.getsignal(signal.SIGINT)
        if not callable(usual) or threading.current_thread() is not threading.main_thread():
            yield
            return

        def handle(number: int, frame: FrameType | None) -> None:
            try:
                usual(number, frame)
            except BaseException as interrupt:
                if self._is_in_fn:
                    raise
                self._stop(interrupt)

        signal.signal(signal.SIGINT, handle)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, usual)

    def _stop(self, fault: BaseException) -> None:
        self._fault = self._fault or fault
        self.addresses[:] = 0

    def _raise_any_fault(self) -> None:
        fault, self._fault = self._fault, None
        if fault is not None:
            raise fault

    def _call_in_python(self, x: float, y: float) -> float:
        try:
            self._is_in_fn = True
            width = self._checked_width(x, y)
            self._is_in_fn = False
        except BaseException as fault:
            self._is_in_fn = False
            self._stop(fault)
            return math.nan
        return width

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


def _probes(x: Floats, y: Floats) -> Iterator[tuple[Floats, Floats]]:
    """A coarse grid, then every score beside a neighbour from the other group."""
    grid = np.meshgrid(*(own[:: -(-len(own) // _GRID_SCORES)] for own in (x, y)))
    yield grid[0].flatten(), grid[1].flatten()
    for start in range(0, max(len(x), len(y)), _CHUNK):
        xs, ys = x[start : start + _CHUNK], y[start : start + _CHUNK]
        yield xs, y.take(np.searchsorted(y, xs), mode="clip")
        yield x.take(np.searchsorted(x, ys), mode="clip"), ys
