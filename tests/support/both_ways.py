"""Runs a kernel in Python and then compiled, on the same arguments, and compares every bit."""

import inspect
from collections import Counter

import numpy as np

from dfmatch._engine import threads
from dfmatch._kernels.compiler.costs import NEVER_IN_PYTHON

# What a twin has no use for, or fills in another order.
SCRATCH = {"weighted", "scratch", "finds", "monitor"}
_USUAL_THREADING = threads.ROWS_WORTH_A_THREAD


def _outputs(name, value):
    if name in SCRATCH:
        return
    if isinstance(value, np.ndarray) and value.flags.writeable:
        yield name, value
    elif isinstance(value, tuple):
        for field, part in zip(value._fields, value, strict=True):
            yield from _outputs(field, part)


def _arrays(value):
    if isinstance(value, np.ndarray):
        yield value
    elif isinstance(value, tuple):
        for part in value:
            yield from _arrays(part)


def differences(kernel, arguments):
    """The compiled kernel's result, and the names of what Python gave otherwise."""
    names = inspect.signature(kernel).parameters
    outputs = [found for pair in zip(names, arguments, strict=True) for found in _outputs(*pair)]
    before = [(array, array.copy()) for array in _arrays(arguments) if array.flags.writeable]
    with np.errstate(all="ignore"):
        in_python = kernel.in_python(*arguments)
    after = [array.copy() for _, array in outputs]
    for array, earlier in before:
        array[...] = earlier
    result = kernel.dispatcher(*arguments)
    found = [*outputs, ("result", np.array(result or 0))]
    expected = [*after, np.array(in_python or 0)]
    return result, [
        name
        for (name, first), second in zip(found, expected, strict=True)
        if not np.array_equal(first, second, equal_nan=True)
    ]


def checking(call, most_calls, most_numbers):
    """`Kernel.__call__`, which compares each kernel's first small calls."""
    counts = Counter()

    def checked(kernel, *arguments):
        if (
            counts[kernel] >= most_calls
            or kernel.pace.cost is NEVER_IN_PYTHON
            or threads.ROWS_WORTH_A_THREAD != _USUAL_THREADING  # Others may write to the arrays.
            or max(array.size for array in _arrays(arguments)) > most_numbers
            or not kernel.pace.compiles(*arguments)
        ):
            return call(kernel, *arguments)
        counts[kernel] += 1
        result, differing = differences(kernel, arguments)
        assert not differing, f"{kernel.__name__} gives other {differing} in Python"
        return result

    return checked
