"""Marks functions as kernels, which run in Python until machine code would repay its making.

Both ways give the same bits. So a kernel adds floats in a fixed order, and uses no `**`, which
Python and numba round apart. A loop that Python would take too long over has a *twin* in NumPy.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import update_wrapper
from typing import Any, TypeVar, cast

from dfmatch._kernels.compiler.costs import Cost
from dfmatch._kernels.compiler.crews import alone
from dfmatch._kernels.compiler.deadlines import OutOfTime, within
from dfmatch._kernels.compiler.interpreting import interpreted
from dfmatch._kernels.compiler.pacing import Pace, may_compile
from dfmatch._kernels.compiler.source_digest import SOURCE_DIGEST

Function = TypeVar("Function", bound=Callable[..., Any])

# Without numba's runtime (_nrt), arrays pass between functions free of reference counting.
_OPTIONS = {"nogil": True, "_nrt": False, "no_cfunc_wrapper": True}
_USUAL_COST = Cost(0.5)

KERNELS: list["Kernel"] = []
# Each helper as kernels name it, with the function that numba is to compile, and its options.
_HELPERS: list[tuple[Any, Callable[..., Any], dict[str, object]]] = []


class Kernel:
    def __init__(
        self,
        function: Callable[..., Any],
        twin: Callable[..., Any] | None,
        cost: Cost,
        compile_seconds: float,
        options: dict[str, object],
    ) -> None:
        update_wrapper(self, function)
        # numba names cache files by this, and would not notice a change to a helper's file.
        function.__qualname__ += f"_{SOURCE_DIGEST}"
        self._function, self._options = function, _OPTIONS | options
        self.in_python = twin or interpreted(function)
        self._has_twin = twin is not None
        self.pace = Pace(function.__qualname__, cost, compile_seconds)
        self._dispatchers: list[Any] = []
        KERNELS.append(self)

    @property
    def dispatcher(self) -> Any:
        """numba's, which loads or compiles the machine code at its first call."""
        if not self._dispatchers:
            from dfmatch._kernels.compiler.lowering import jit

            for named, function, options in _HELPERS:
                if "_numba_type_" not in vars(named):  # It is how numba sees what a kernel calls.
                    compiled = vars(named).setdefault("_dispatcher", jit(function, options))
                    named._numba_type_ = compiled._numba_type_
            self._dispatchers.append(jit(self._function, self._options))
        return self._dispatchers[0]  # If threads race, all of them get the winner's.

    def __reduce__(self) -> str:
        """By name, as a function is. A copy on a Spark worker would not know its helpers."""
        return str(vars(self)["__name__"])

    def __call__(self, *arguments: Any) -> Any:
        if self.pace.compiles(*arguments):
            return self.dispatcher(*arguments)
        # A twin keeps within a small multiple of the machine code's time, whatever the arguments.
        if self._has_twin or not may_compile():
            return self.pace.timed(self.in_python, *arguments)
        # Its arrays can be put back only if no other thread writes to them meanwhile.
        with alone() as is_alone, suppress(OutOfTime):
            if is_alone and not self.pace.is_compiled:  # Another thread may have left Python.
                return self.pace.timed(within, self.pace.most_seconds, self.in_python, *arguments)
        self.pace.leave_python()
        return self.dispatcher(*arguments)


def kernel(
    *,
    twin: Callable[..., Any] | None = None,
    cost: Cost = _USUAL_COST,
    compile_seconds: float = 0.3,
    allocates: bool = False,
) -> Callable[[Function], Function]:
    """A loop that Python calls. The `cost` and `compile_seconds` need only be roughly right.

    Call it with one set of types only. numba numbers a function's cached variants without a
    lock, so processes that save different ones at once could load each other's machine code.

    One that `allocates` arrays or lists counts references. Helpers do not, so it must never get an
    array back from one.
    """
    options: dict[str, object] = {"cache": True, "_nrt": allocates}
    return lambda function: cast(Any, Kernel(function, twin, cost, compile_seconds, options))


def _helper(function: Function, twin: Callable[..., Any] | None, **options: object) -> Function:
    named = twin or function
    _HELPERS.append((named, function, _OPTIONS | options | {"no_cpython_wrapper": True}))
    return cast(Function, named)


def helper(function: Function) -> Function:
    """A function that only kernels call. It is cached as part of them."""
    return _helper(function, None, forceinline=True)


def large_helper(function: Function) -> Function:
    """A helper that is not copied into each place that calls it, which would be slow to compile."""
    return _helper(function, None)


def twinned_helper(
    twin: Callable[..., Any], *, is_large: bool = False, meets_nan: bool = True
) -> Callable[[Function], Function]:
    """A helper in whose place Python calls `twin`. Without NaN, comparisons go many at a time."""
    flags = False if meets_nan else {"nnan", "nsz", "reassoc"}
    return lambda function: _helper(function, twin, forceinline=not is_large, fastmath=flags)
