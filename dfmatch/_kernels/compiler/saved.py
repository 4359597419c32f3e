"""Looks into numba's cache without loading numba, which takes longer than a small study.

The places are those that numba documents. A wrong answer costs only time.
"""

import os
from functools import cache
from pathlib import Path

from dfmatch._kernels.compiler.source_digest import SOURCE_DIGEST


@cache
def saved_kernels() -> frozenset[str]:
    """Their qualified names, as of the first look."""
    index = f"*_{SOURCE_DIGEST}-*.nbi"  # As in "walk.walk_DIGEST-9.py311.nbi".
    try:
        if chosen := os.environ.get("NUMBA_CACHE_DIR"):
            found = list(Path(chosen).glob(f"*/{index}"))
        else:
            found = list(Path(__file__).parents[1].glob(f"*/__pycache__/{index}"))
            found = found or [path for home in _homes() for path in home.glob(f"*/{index}")]
    except (OSError, RuntimeError):  # A folder may not be read, or there is no home.
        found = []
    return frozenset(path.name.split(".")[1].split("-")[0] for path in found)


def _homes() -> list[Path]:
    """On Linux, macOS and Windows."""
    return [
        Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "numba"),
        Path.home() / "Library/Caches/numba",
        Path(os.environ.get("LOCALAPPDATA") or Path.home(), "numba", "Cache"),
    ]
