"""Makes a user's width function callable from kernels."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Self

import numpy as np

from dfmatch._engine.functions.callback import Callback
from dfmatch._engine.functions.compiling import compiled_address
from dfmatch._engine.threads import stop_if_cancelled
from dfmatch._errors import MatchError
from dfmatch._kernels.calipers.width import COMPILED, PYTHON, ROUNDING, evaluate_widths
from dfmatch._kernels.compiler.pacing import PROCESS
from dfmatch._types import Floats

# Below this, Python gets through every call before a compiler would finish, or would even load.
ROWS_WORTH_COMPILING, ROWS_WORTH_NUMBA = 500, 100_000
_GRID_SCORES = 48
_CHUNK = 65_536


class WidthFunction:
    """C functions at `addresses`. A fault makes them give NaN, as C cannot raise."""

    def __init__(self, fn: Callable[[float, float], float], swapped: bool = False) -> None:
        self._fn = fn
        self.addresses = np.array([0, 0, swapped], np.int64)
        self._callback = Callback(partial(_checked_width, fn), partial(self.addresses.fill, 0))

    @contextmanager
    def in_use(self) -> Iterator[Self]:
        """On leaving, raises any fault that a kernel met."""
        with self._callback.address() as self.addresses[PYTHON]:
            try:
                yield self
            finally:
                self.addresses[:] = 0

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
        fewest = ROWS_WORTH_COMPILING if PROCESS.has_numba else ROWS_WORTH_NUMBA
        if rows >= fewest and (address := compiled_address(self._fn, rows)):
            self._callback.raise_any_fault()
            if all(self._agrees(address, *pairs) for pairs in _probes(np.unique(x), np.unique(y))):
                self.addresses[COMPILED] = address

    def __call__(self, x: Floats, y: Floats) -> Floats:
        x, y = np.broadcast_arrays(x, y)
        if not self.addresses[COMPILED]:
            return self._in_python(x.ravel(), y.ravel()).reshape(x.shape)
        widths = np.empty(x.size)
        addresses = self.addresses.copy()
        evaluate_widths(x.flatten(), y.flatten(), self.addresses, widths)
        self.addresses[:] = addresses  # The caller may have a use for the function after a fault.
        self._callback.raise_any_fault()
        return widths.reshape(x.shape)

    def _in_python(self, x: Floats, y: Floats) -> Floats:
        widths = np.empty(len(x))
        for at, pair in enumerate(zip(x.data, y.data, strict=True)):
            stop_if_cancelled()
            widths[at] = _checked_width(self._fn, *pair)
        return widths

    def _agrees(self, address: int, x: Floats, y: Floats) -> bool:
        compiled = np.empty(len(x))
        evaluate_widths(x, y, np.array([address, address], np.int64), compiled)
        stop_if_cancelled()
        try:
            python = np.fromiter(map(self._fn, x.tolist(), y.tolist()), np.float64, len(x))
        except Exception:  # Python will word the error, if the match meets it.
            return False
        return bool(np.allclose(compiled, python, rtol=ROUNDING, atol=0))


def _checked_width(fn: Callable[[float, float], float], x: float, y: float) -> float:
    try:
        width = fn(x, y)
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
    grid = np.meshgrid(*(scores[:: -(-len(scores) // _GRID_SCORES)] for scores in (x, y)))
    yield grid[0].flatten(), grid[1].flatten()
    for start in range(0, max(len(x), len(y)), _CHUNK):
        xs, ys = x[start : start + _CHUNK], y[start : start + _CHUNK]
        yield xs, y.take(np.searchsorted(y, xs), mode="clip")
        yield x.take(np.searchsorted(x, ys), mode="clip"), ys
