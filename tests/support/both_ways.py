"""Runs a kernel in Python and then compiled, on the same arguments, and compares every bit."""

import inspect
from collections import Counter
from contextlib import contextmanager

import numpy as np

from dfmatch._engine import threads
from dfmatch._kernels.compiler.costs import NEVER_IN_PYTHON
from dfmatch._kernels.compiler.decorators import _HELPERS
from dfmatch._kernels.compiler.interpreting import interpreted

# What a twin has no use for, or fills in another order.
SCRATCH = {"weighted", "scratch", "finds", "monitor"}
# These only tell numba an integer's type, and their bodies mean something else to Python.
CHANGES_OF_TYPE = {"widen", "unsigned", "wrapping_product"}
_MICROSECONDS = 20_000  # In Python. `tests/kernels/tour.py` has the longer calls.
_USUAL_THREADING = threads.ROWS_WORTH_A_THREAD


def _outputs(name, value):
    if name in SCRATCH:
        return
    if isinstance(value, np.ndarray) and value.flags.writeable:
        yield name, value
    elif isinstance(value, tuple):
        for field, part in zip(value._fields, value, strict=True):
            yield from _outputs(field, part)


def monitors(name, value):
    if name == "monitor":
        yield value
    for field in getattr(value, "_fields", ()):
        yield from monitors(field, getattr(value, field))


def _arrays(value):
    if isinstance(value, np.ndarray):
        yield value
    elif isinstance(value, tuple):
        for part in value:
            yield from _arrays(part)


@contextmanager
def restored(arguments):
    before = [(array, array.copy()) for array in _arrays(arguments) if array.flags.writeable]
    yield
    for array, earlier in before:
        array[...] = earlier


def _in_python(kernel, arguments):
    return kernel.in_python(*arguments)


def without_twins(kernel, arguments):
    """The very lines that numba compiles, so that their coverage shows what machine code ran."""
    with _helpers_own_bodies():
        return interpreted(kernel.__wrapped__)(*arguments)


@contextmanager
def _helpers_own_bodies():
    twins = [
        (twin, twin.__code__, body.__code__)
        for twin, body, _ in _HELPERS
        if twin is not body and body.__name__ not in CHANGES_OF_TYPE
    ]
    for twin, _, body in twins:
        twin.__code__ = body
    try:
        yield
    finally:
        for twin, own, _ in twins:
            twin.__code__ = own


def differences(kernel, arguments, ways=(_in_python,)):
    """The compiled kernel's result, and the names of what Python gave otherwise."""
    names = inspect.signature(kernel).parameters
    outputs = [found for pair in zip(names, arguments, strict=True) for found in _outputs(*pair)]
    expected = []
    for way in ways:
        with restored(arguments), np.errstate(all="ignore"):
            in_python = way(kernel, arguments)
            expected.append([*(array.copy() for _, array in outputs), np.array(in_python or 0)])
    result = kernel.dispatcher(*arguments)
    found = [*outputs, ("result", np.array(result or 0))]
    return result, [
        name
        for arrays in expected
        for (name, first), second in zip(found, arrays, strict=True)
        if not np.array_equal(first, second, equal_nan=True)
    ]


def compared_every_way(kernel, *arguments):
    """In the place of `Kernel.__call__`."""
    ways = [without_twins] if kernel.pace.cost is NEVER_IN_PYTHON else [_in_python, without_twins]
    result, differing = differences(kernel, arguments, ways)
    assert not differing, f"{kernel.__name__} gives other {differing} in Python"
    return result


def checking(call, most_calls, most_numbers):
    """`Kernel.__call__`, which compares each kernel's first small calls."""
    counts = Counter()

    def checked(kernel, *arguments):
        if (
            counts[kernel] >= most_calls
            or kernel.pace.cost is NEVER_IN_PYTHON
            or threads.ROWS_WORTH_A_THREAD != _USUAL_THREADING  # Others may write to the arrays.
            or max(array.size for array in _arrays(arguments)) > most_numbers
            or kernel.pace.cost.microseconds * kernel.pace.cost.rows(*arguments) > _MICROSECONDS
            or not kernel.pace.compiles(*arguments)
        ):
            return call(kernel, *arguments)
        counts[kernel] += 1
        result, differing = differences(kernel, arguments)
        assert not differing, f"{kernel.__name__} gives other {differing} in Python"
        return result

    return checked
