"""The machine code of `lanes`. numba would use vector instructions only for sums in any order."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from dfmatch._kernels.compiler.lanes import BLOCK_LANES, LANES, block_dots, dot, total

_DOUBLE, _LANE = ir.DoubleType(), ir.IntType(32)


def _emit_sums(builder: Any, firsts: list[Any], seconds: list[Any], lanes: int) -> list[Any]:
    """Of each first array times each second one, or with no seconds of the firsts alone."""
    size = firsts[0].nitems
    whole = builder.and_(size, size.type(-lanes))

    def add_terms(sums: list[Any], kind: Any, start: Any, stop: Any, step: int) -> list[Any]:
        places = [cgutils.alloca_once(builder, kind) for _ in sums]
        for place, value in zip(places, sums, strict=True):
            builder.store(value, place)
        with cgutils.for_range_slice(builder, start, stop, size.type(step)) as (at, _):

            def load(array: Any) -> Any:
                address = builder.bitcast(builder.gep(array.data, [at]), kind.as_pointer())
                return builder.load(address, align=8)

            left, right = list(map(load, firsts)), list(map(load, seconds))
            terms = [builder.fmul(a, b) for a in left for b in right] or left
            for place, term in zip(places, terms, strict=True):
                builder.store(builder.fadd(builder.load(place), term), place)
        return list(map(builder.load, places))

    def folded(vector: Any) -> Any:
        values = [builder.extract_element(vector, _LANE(lane)) for lane in range(lanes)]
        while half := len(values) // 2:
            values = list(map(builder.fadd, values[:half], values[half:]))
        return values[0]

    vector = ir.VectorType(_DOUBLE, lanes)
    zeros = [vector([0.0] * lanes)] * (len(firsts) * (len(seconds) or 1))
    in_lanes = add_terms(zeros, vector, size.type(0), whole, lanes)
    return add_terms(list(map(folded, in_lanes)), _DOUBLE, whole, size, 1)


def _summing(lanes: int) -> Any:
    def typed(_: Any, firsts: Any, seconds: Any) -> Any:
        for kind in (*firsts, *seconds):
            if (kind.dtype, kind.ndim, kind.layout) != (types.float64, 1, "C"):
                return None
        result = types.UniTuple(types.float64, len(firsts) * (len(seconds) or 1))

        def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
            left, right = (
                [
                    context.make_array(kind)(context, builder, builder.extract_value(arrays, at))
                    for at, kind in enumerate(kinds)
                ]
                for kinds, arrays in zip((firsts, seconds), args, strict=True)
            )
            return context.make_tuple(builder, result, _emit_sums(builder, left, right, lanes))

        return result(firsts, seconds), emit

    return intrinsic(typed)


def teach_lanes() -> None:
    sums, block_sums = _summing(LANES), _summing(BLOCK_LANES)
    options = {"strict": False, "jit_options": {"_nrt": False, "forceinline": True}}
    overload(total, **options)(lambda values: lambda values: sums((values,), ())[0])
    overload(dot, **options)(
        lambda first, second: lambda first, second: sums((first,), (second,))[0]
    )
    overload(block_dots, **options)(
        lambda firsts, seconds: lambda firsts, seconds: block_sums(firsts, seconds)
    )
