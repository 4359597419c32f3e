"""Marks functions as kernels. numba loads, and compiles them, when one is first called."""

from collections.abc import Callable
from functools import update_wrapper
from typing import Any, TypeVar, cast

from dfmatch._kernels.compiler.source_digest import SOURCE_DIGEST

Function = TypeVar("Function", bound=Callable[..., Any])

# Without numba's runtime (_nrt), arrays pass between functions free of reference counting.
_OPTIONS = {"nogil": True, "_nrt": False, "no_cfunc_wrapper": True}
_ANY_ORDER = {"nnan", "nsz", "arcp", "contract", "afn", "reassoc"}  # All but "no infinities".


class Compiled:
    def __init__(self, function: Callable[..., Any], **options: object) -> None:
        update_wrapper(self, function)
        # numba names cache files by this, and would not notice a change to a helper's file.
        function.__qualname__ += f"_{SOURCE_DIGEST}"
        self._function, self._options = function, _OPTIONS | options

    @property
    def dispatcher(self) -> Any:
        if "_dispatcher" not in vars(self):
            from dfmatch._kernels.compiler.lowering import jit

            # If threads race here, all of them get the winner's.
            vars(self).setdefault("_dispatcher", jit(self._function, self._options))
        return vars(self)["_dispatcher"]

    @property
    def _numba_type_(self) -> Any:
        """How numba sees this object when a kernel calls it."""
        return self.dispatcher._numba_type_

    def __call__(self, *arguments: Any) -> Any:
        return self.dispatcher(*arguments)


def kernel(function: Function) -> Function:
    """A loop that Python calls.

    Call it with one set of types only. numba numbers a function's cached variants without a
    lock, so processes that save different ones at once could load each other's machine code.
    """
    return cast(Function, Compiled(function, cache=True))


def allocating_kernel(function: Function) -> Function:
    """A kernel that makes arrays or lists of its own.

    It counts references and helpers do not, so it must never get an array back from one.
    """
    return cast(Function, Compiled(function, cache=True, _nrt=True))


def helper(function: Function) -> Function:
    """A function that only kernels call. It is cached as part of them."""
    return cast(Function, Compiled(function, forceinline=True, no_cpython_wrapper=True))


def summing_helper(function: Function) -> Function:
    """A helper that meets no NaN, and may add in any order, and so many numbers at a time."""
    return cast(Function, Compiled(function, no_cpython_wrapper=True, fastmath=_ANY_ORDER))


def large_helper(function: Function) -> Function:
    """A helper that is not copied into each place that calls it, which would be slow to compile."""
    return cast(Function, Compiled(function, no_cpython_wrapper=True))
