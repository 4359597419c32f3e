"""Knows whether this process was forked after Polars had started its threads.

A child has none of those threads, and waits for them for ever. So the work on pandas frames keeps
to the Series methods that use none. `tests/backends/test_forks.py` holds it to that.
"""

import os
import re
from contextlib import suppress
from pathlib import Path

_parent_had_threads = _are_lost = False


def polars_threads_are_lost() -> bool:
    return _are_lost


def _look_for_threads() -> None:
    global _parent_had_threads
    _parent_had_threads = not os.path.isdir("/proc/self/task")  # Where there is no telling.
    for thread in Path("/proc/self/task").glob("*/comm"):
        with suppress(OSError):  # It has just ended.
            _parent_had_threads |= bool(re.match(rb"polars-\d", thread.read_bytes()))


def _inherit() -> None:
    global _are_lost
    _are_lost |= _parent_had_threads


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_look_for_threads, after_in_child=_inherit)
