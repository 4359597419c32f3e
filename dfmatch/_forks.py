"""Knows whether this process was forked after Polars had started its threads.

A child has none of those threads, and waits for them for ever. So the work on pandas frames keeps
to the Series methods that use none. `tests/backends/test_forks.py` holds it to that.
"""

import multiprocessing
import os
import re
from contextlib import suppress
from pathlib import Path

_SELF = Path("/proc/self")
_FORKED_WITHOUT_EXEC = 0x40  # Linux's PF_FORKNOEXEC.
_parent_had_threads = False


def polars_threads_are_lost() -> bool:
    return _are_lost


def _has_threads(process: Path) -> bool:
    for thread in process.glob("task/*/comm"):
        with suppress(OSError):  # It has just ended.
            if re.match(rb"polars-\d", thread.read_bytes()):
                return True
    return False


def _look_for_threads() -> None:
    global _parent_had_threads
    _parent_had_threads = not _SELF.is_dir() or _has_threads(_SELF)  # Or there is no telling.


def _were_lost_before_import() -> bool:
    """A child that imports dfmatch first had no hook at its fork, and must ask its ancestors."""
    if not _SELF.is_dir():
        is_child = multiprocessing.parent_process() is not None
        return is_child and multiprocessing.get_start_method(allow_none=True) == "fork"
    process = _SELF
    with suppress(OSError):
        while not _has_threads(process):
            _, parent, *_, flags = (process / "stat").read_bytes().rpartition(b")")[2].split()[:7]
            if not int(flags) & _FORKED_WITHOUT_EXEC:
                return False
            if int(parent) <= 1:  # An orphan, whose parent can no longer tell.
                break
            process = Path("/proc", parent.decode())
    return process != _SELF or not _has_threads(_SELF)


def _inherit() -> None:
    global _are_lost
    _are_lost |= _parent_had_threads


_are_lost = _were_lost_before_import()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_look_for_threads, after_in_child=_inherit)
