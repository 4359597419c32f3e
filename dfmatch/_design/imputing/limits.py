"""Refuses an imputation that would not fit in memory, before any work."""

import os
from contextlib import suppress
from pathlib import Path

from dfmatch._errors import MatchError
from dfmatch._types import MAX_ROWS

MOST_PREDICTORS = 1_000
_BYTES_FOR_A_CELL = 16  # Its value, and the row that it is taken from.
_USUAL_MEMORY = 16e9  # Where the system does not say.


def memory() -> float:
    """The machine's bytes, or its container's."""
    limits = []
    with suppress(AttributeError, ValueError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(OSError, ValueError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits, default=_USUAL_MEMORY)


def check_stack(height: int, width: int, copies: int) -> None:
    needed = height * copies * (width + 1) * _BYTES_FOR_A_CELL
    if needed > memory() or max(height, 1) * copies > MAX_ROWS:
        raise MatchError(
            f"copies={copies:,} of {height:,} rows and {width:,} columns are too large: they need "
            f"about {needed / 1e9:,.1f} GB of memory, this machine has {memory() / 1e9:,.1f}, and "
            f"a frame may have {MAX_ROWS:,} rows. Make fewer copies, or select fewer columns first."
        )


def check_model(height: int, widths: dict[str, int]) -> None:
    """`widths` are each column's number of terms."""
    terms, widest = sum(widths.values()), max(widths, key=widths.__getitem__)
    most = min(MOST_PREDICTORS, int(memory()) // (2 * _BYTES_FOR_A_CELL * height))
    if terms > most:
        raise MatchError(
            f"the imputation's model has {terms:,} terms, and for {height:,} rows in this memory "
            f"the limit is {most:,}. {widths[widest]:,} are of {widest}. Merge rare levels, or "
            "name fewer columns."
        )
