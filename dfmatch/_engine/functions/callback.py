"""Python that a kernel calls back, with its faults kept until the kernel returns.

Use it only `in_worker`. On the main thread, a signal's error would strike as the callback starts,
where ctypes discards it.
"""

import ctypes
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from dfmatch._engine.threads import stop_if_cancelled
from dfmatch._kernels.compiler.deadlines import OutOfTime
from dfmatch._kernels.compiler.instructions import WIDTH_FUNCTION


class Callback:
    """C cannot raise. So a fault gives NaN, and `on_fault` tells the kernel to stop calling."""

    def __init__(
        self, function: Callable[[float, float], float], on_fault: Callable[[], object]
    ) -> None:
        self._function, self._on_fault = function, on_fault
        self._fault: BaseException | None = None

    @contextmanager
    def address(self) -> Iterator[int]:
        """Of a C function of two floats. On leaving, raises any fault."""
        in_c = WIDTH_FUNCTION(self._call)
        try:
            yield ctypes.cast(in_c, ctypes.c_void_p).value or 0
        finally:
            self.raise_any_fault()

    def raise_any_fault(self) -> None:
        fault, self._fault = self._fault, None
        if fault is not None:
            raise fault

    def _call(self, first: float, second: float) -> float:
        try:
            stop_if_cancelled()
            return math.nan if self._fault else self._function(first, second)
        except OutOfTime:  # The kernel is to end now, and will be run again from the start.
            self._on_fault()
            return math.nan
        except BaseException as fault:
            self._fault = self._fault or fault
            self._on_fault()
            return math.nan
