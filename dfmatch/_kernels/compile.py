"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Without numba's runtime (_nrt), arrays pass between functions free of reference counting.
_OPTIONS = {"nogil": True, "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """A loop that Python calls.

    Call it with one set of types only. numba numbers a function's cached variants without a
    lock, so processes that save different ones at once could load each other's machine code.
    """
    return _cached(function, _OPTIONS)


def allocating_kernel(function: Function) -> Function:
    """A kernel that makes arrays or lists of its own."""
    return _cached(function, {**_OPTIONS, "_nrt": True})


def helper(function: Function) -> Function:
    """A function that only kernels call. It is cached as part of them."""
    return cast(
        Function, numba.njit(function, forceinline=True, no_cpython_wrapper=True, **_OPTIONS)
    )


def _cached(function: Function, options: dict[str, bool]) -> Function:
    try:
        return cast(Function, numba.njit(function, cache=True, **options))
    except RuntimeError:  # No folder is writable: compile anew in each process.
        return cast(Function, numba.njit(function, **options))
