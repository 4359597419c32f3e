"""Numbers texts of up to 12 bytes, which Arrow's string views hold whole, in a hash table.

A view is two words: the length and four bytes, then eight more bytes.
"""

from dfmatch._kernels.arrays import wrapping_product
from dfmatch._kernels.compiler.costs import Cost
from dfmatch._kernels.compiler.decorators import helper, kernel
from dfmatch._kernels.compiler.instructions import prefetch
from dfmatch._types import Indices, Ints

LONGEST = 12
_AHEAD = 16


@helper
def _words(views: Ints, row: int) -> tuple[int, int]:
    """Without whatever lies past the text's end."""
    first, second = views[row, 0], views[row, 1]
    bits = 8 * min(first & 15, LONGEST)
    if bits < 32:
        return first & ((1 << (32 + bits)) - 1), 0
    return first, second if bits == 96 else second & ((1 << (bits - 32)) - 1)


@helper
def _slot(first: int, second: int, mask: int) -> int:
    mixed = wrapping_product(first ^ (first >> 32), 0x2545F4914F6CDD1D) ^ second
    mixed = wrapping_product(mixed ^ (mixed >> 32), 0x369DEA0F31A53F85)
    return (mixed >> 32) & mask


@kernel(cost=Cost(8), compile_seconds=0.6)
def number_texts(
    views: Ints, table: Ints, count: int, codes: Indices, start: int
) -> tuple[int, int]:
    """Goes on from row `start` until the table is half full. Returns that row, and the count.

    At a longer text, it gives up with the row -1.

    The table has two words for each slot. The first holds the code above the length's four bits,
    as a length of up to 12 leaves 28 bits free. It is -1 in an empty slot.
    """
    mask = len(table) // 2 - 1
    for row in range(start, len(codes)):
        first, second = _words(views, min(row + _AHEAD, len(codes) - 1))
        prefetch(table, 2 * _slot(first, second, mask))
        if views[row, 0] & 0xFFFF_FFFF > LONGEST:
            return -1, count
        first, second = _words(views, row)
        slot = _slot(first, second, mask)
        while table[2 * slot] != -1 and (
            table[2 * slot] & ~0xFFFF_FFF0 != first or table[2 * slot + 1] != second
        ):
            slot = (slot + 1) & mask
        if table[2 * slot] == -1:
            if 2 * count > mask:
                return row, count
            table[2 * slot], table[2 * slot + 1] = first | count << 4, second
            count += 1
        codes[row] = (table[2 * slot] & 0xFFFF_FFF0) >> 4
    return len(codes), count


@kernel()
def move_table(table: Ints, larger: Ints) -> None:
    mask = len(larger) // 2 - 1
    for at in range(0, len(table), 2):
        if table[at] != -1:
            slot = _slot(table[at] & ~0xFFFF_FFF0, table[at + 1], mask)
            while larger[2 * slot] != -1:
                slot = (slot + 1) & mask
            larger[2 * slot], larger[2 * slot + 1] = table[at], table[at + 1]
