"""An exact, stable sort by (code, value).

Sorting integers is several times faster than an argsort, as NumPy vectorises it. So each row
becomes one 63-bit key: its code, as many leading bits of its value as fit, and its row number.
A last pass orders the rows whose leading bits were equal.
"""

from functools import partial

import numpy as np

from dfmatch._engine.threads import run_in_slices, run_together, thread_count
from dfmatch._kernels.arrays import Sorted, read_only
from dfmatch._kernels.sorting import packed_keys
from dfmatch._types import Floats, Indices, Ints


def sort_rows(values: Floats, codes: Indices | None = None, code_count: int = 1) -> Sorted:
    """`values` are finite, and `codes` lie in range(code_count)."""
    height = len(values)
    codes = np.zeros(height, np.int32) if codes is None else codes
    values = read_only(values)
    ordered, rows = np.empty(height), np.empty(height, np.int32)
    starts = np.zeros(code_count + 1, np.int64)
    output = Sorted(ordered, rows, starts)
    if packed_keys.is_sorted_within_codes(values, codes, np.full(code_count, -np.inf)):
        packed_keys.distribute(values, codes, output)
        return output

    row_bits = (height - 1).bit_length()
    code_shift = 63 - (code_count - 1).bit_length()
    lowest, highest = _float_rank(values.min()), _float_rank(values.max())
    dropped = 0
    while (highest >> dropped) - (lowest >> dropped) >= 1 << (code_shift - row_bits):
        dropped += 1
    keys = np.empty(height, np.int64)
    layout = packed_keys.Layout(dropped, lowest >> dropped, code_shift, row_bits)
    run_in_slices(packed_keys.pack_keys, height, values.view(np.int64), codes, layout, keys)
    _sort_in_place(keys, thread_count(height))
    run_in_slices(packed_keys.unpack_keys, height, keys, row_bits, values, output)
    if packed_keys.finish_short_runs(keys, row_bits, ordered, rows):
        packed_keys.finish_long_runs(keys, row_bits, ordered, rows)
    packed_keys.find_starts(keys, code_shift, starts)
    return output


def _float_rank(value: np.float64) -> int:
    """An integer that sorts as the float does, and is the same for 0.0 and -0.0."""
    magnitude = int(np.abs(value).view(np.int64))
    return -magnitude if value < 0 else magnitude


def _sort_in_place(keys: Ints, threads: int) -> None:
    if threads == 1:
        keys.sort()
        return
    half = threads // 2
    middle = len(keys) * half // threads
    keys.partition(middle)
    parts = ((keys[:middle], half), (keys[middle:], threads - half))
    run_together([partial(_sort_in_place, *part) for part in parts], len(keys))
