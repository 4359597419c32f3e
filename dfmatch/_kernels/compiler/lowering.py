"""Loads numba, and teaches it the machine code of `instructions`."""

from collections.abc import Callable
from functools import partial
from pickle import UnpicklingError
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import event
from numba.extending import intrinsic, overload

from dfmatch._kernels.compiler.instructions import (
    call_at,
    count_bits,
    highest_bit,
    load_afresh,
    lowest_bit,
    prefetch,
)
from dfmatch._kernels.compiler.lowering_lanes import teach_lanes
from dfmatch._kernels.compiler.pacing import NUMBA_IS_OFF, PROCESS
from dfmatch._kernels.compiler.source_digest import SOURCE_DIGEST


class _CompileListener(event.Listener):  # type: ignore[misc]
    """It does not hear of machine code that comes from the cache."""

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].py_func.__qualname__.endswith(SOURCE_DIGEST):
            while PROCESS.on_compile:  # numba holds its lock.
                PROCESS.on_compile.pop()()

    def on_end(self, _: Any) -> None:
        pass


def jit(function: Callable[..., Any], options: dict[str, object]) -> Any:
    try:
        dispatcher = numba.njit(function, **options)
    except RuntimeError:  # No folder is writable: compile anew in each process.
        return numba.njit(function, **options | {"cache": False})
    if options.get("cache") and not NUMBA_IS_OFF:
        cache = dispatcher._cache
        cache.load_overload = partial(_if_the_disk_allows, cache.load_overload)
        cache.save_overload = partial(_if_the_disk_allows, cache.save_overload)
    return dispatcher


def _if_the_disk_allows(work: Callable[..., Any], *arguments: Any) -> Any:
    """A full disk or a damaged file costs only the time to compile again."""
    try:
        return work(*arguments)
    except (OSError, EOFError, UnpicklingError):
        return None


def _lower_word_function(function: Callable[[int], int], emit: Callable[[Any, Any], Any]) -> None:
    def typed(context: Any, word: Any) -> Any:
        return types.int64(types.int64), lambda _, builder, __, args: emit(builder, args[0])

    instruction = intrinsic(typed)
    overload(function, strict=False, jit_options={"_nrt": False})(
        lambda word: lambda word: instruction(word)
    )


def _typed_call(context: Any, address: Any, x: Any, y: Any) -> Any:
    def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
        double = ir.DoubleType()
        pointer = ir.FunctionType(double, [double, double]).as_pointer()
        return builder.call(builder.inttoptr(args[0], pointer), args[1:])

    return types.float64(types.int64, types.float64, types.float64), emit


def _typed_prefetch(context: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        byte_pointer, flag = ir.IntType(8).as_pointer(), ir.IntType(32)
        signature = ir.FunctionType(ir.VoidType(), [byte_pointer, flag, flag, flag])
        function = builder.module.declare_intrinsic("llvm.prefetch", [byte_pointer], signature)
        address = builder.bitcast(builder.gep(data, [args[1]]), byte_pointer)
        builder.call(function, [address, flag(0), flag(3), flag(1)])
        return context.get_dummy_value()

    return types.none(array, types.int64), emit


def _typed_load(context: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        return builder.load_atomic(builder.gep(data, [args[1]]), "monotonic", 8)

    return types.int64(array, types.int64), emit


_ZERO_IS_DEFINED = ir.IntType(1)(0)
_lower_word_function(count_bits, lambda builder, word: builder.ctpop(word))
_lower_word_function(lowest_bit, lambda builder, word: builder.cttz(word, _ZERO_IS_DEFINED))
_lower_word_function(
    highest_bit,
    lambda builder, word: builder.sub(word.type(63), builder.ctlz(word, _ZERO_IS_DEFINED)),
)
_call = intrinsic(_typed_call)
overload(call_at, strict=False, jit_options={"_nrt": False})(
    lambda address, x, y: lambda address, x, y: _call(address, x, y)
)
_prefetch = intrinsic(_typed_prefetch)
overload(prefetch, strict=False, jit_options={"_nrt": False})(
    lambda array, index: lambda array, index: _prefetch(array, index)
)
_load = intrinsic(_typed_load)
overload(load_afresh, strict=False, jit_options={"_nrt": False})(
    lambda array, index: lambda array, index: _load(array, index)
)
teach_lanes()
event.register("numba:compile", _CompileListener())
