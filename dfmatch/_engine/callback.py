"""Python that a kernel calls back, with its faults and Ctrl-C kept until the kernel returns."""

import ctypes
import math
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

from dfmatch._kernels.compiler.instructions import WIDTH_FUNCTION


class Callback:
    """C cannot raise. So a fault gives NaN, and `on_fault` tells the kernel to stop calling."""

    def __init__(
        self, function: Callable[[float, float], float], on_fault: Callable[[], object]
    ) -> None:
        self._function, self._on_fault = function, on_fault
        self._fault: BaseException | None = None
        self._may_raise = False

    @contextmanager
    def address(self) -> Iterator[int]:
        """Of a C function of two floats. On leaving, raises any fault."""
        in_c = WIDTH_FUNCTION(self._call)
        try:
            with self._keeping_interrupts():
                yield ctypes.cast(in_c, ctypes.c_void_p).value or 0
        finally:
            self.raise_any_fault()

    def raise_any_fault(self) -> None:
        fault, self._fault = self._fault, None
        if fault is not None:
            raise fault

    @contextmanager
    def interruptible(self) -> Iterator[None]:
        """For plain Python between the kernels."""
        try:
            self._may_raise = True
            self.raise_any_fault()
            yield
        finally:
            self._may_raise = False

    def _call(self, first: float, second: float) -> float:
        try:
            self._may_raise = True
            value = math.nan if self._fault else self._function(first, second)
            self._may_raise = False
        except BaseException as fault:
            self._may_raise = False
            self._keep(fault)
            return math.nan
        return value

    def _keep(self, fault: BaseException) -> None:
        self._fault = self._fault or fault
        self._on_fault()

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
                if self._may_raise:
                    raise
                self._keep(interrupt)

        signal.signal(signal.SIGINT, handle)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, usual)
