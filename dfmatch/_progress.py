"""A progress bar for work that passes two seconds, on a terminal or in a notebook.

Work only counts. A thread draws, so that the clock also runs during one long step.
"""

import os
import sys
import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TextIO, TypeVar

DELAY, REFRESH = 2.0, 0.2
Advance = Callable[[float], object]
Item = TypeVar("Item")


@dataclass
class _Stage:
    name: str
    total: float | None
    done: float = 0

    def advance(self, amount: float) -> None:
        self.done += amount


_stages: ContextVar[list[_Stage] | None] = ContextVar("stages", default=None)


@contextmanager
def stage(name: str, total: float | None = None) -> Iterator[Advance]:
    """Of stages within stages, the bar shows the outermost."""
    current, stages = _Stage(name, total), _stages.get()
    stages = [] if stages is None else stages
    stages.append(current)
    try:
        yield current.advance
    finally:
        stages.pop()


def counted(name: str, items: Collection[Item]) -> Iterator[Item]:
    with stage(name, len(items)) as advance:
        for item in items:
            yield item
            advance(1)


@contextmanager
def shown() -> Iterator[None]:
    """Shows the progress of the work inside."""
    if _stages.get() is not None or not _has_viewer():
        yield
        return
    stages, is_done = list[_Stage](), threading.Event()
    token = _stages.set(stages)
    drawer = threading.Thread(target=_draw, args=(stages, is_done, sys.stderr), daemon=True)
    drawer.start()
    try:
        yield
    finally:
        is_done.set()
        _stages.reset(token)
        drawer.join()


def say(text: str) -> None:
    """A line of its own, wherever a bar would be shown."""
    if _has_viewer():
        print(f"\r{text}", file=sys.stderr, flush=True)


def _has_viewer() -> bool:
    if os.environ.get("TQDM_DISABLE", "").lower() not in ("", "0", "false"):
        return False
    if type(sys.stderr).__module__.startswith("ipykernel"):
        return True
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):  # There is none, or it is closed.
        return False


def _draw(stages: list[_Stage], is_done: threading.Event, file: TextIO) -> None:
    started = time.time()
    if is_done.wait(DELAY):
        return
    from tqdm import tqdm

    # tqdm's own lock is multiprocessing's, and making that fixes the program's start method.
    bar_kind = type("Bar", (tqdm,), {"monitor_interval": 0, "_lock": threading.RLock()})
    with bar_kind(
        file=file, leave=False, disable=False, dynamic_ncols=True, bar_format="dfmatch"
    ) as bar:
        bar.start_t = started
        while True:
            current = next(iter(stages), _Stage("working", None))
            bar.desc, bar.total, bar.n = (
                f"dfmatch, {current.name}",
                current.total,
                min(current.done, current.total or 0),
            )
            bar.bar_format = "{l_bar}{bar}| {elapsed}" if current.total else "{desc}: {elapsed}"
            bar.refresh()
            if is_done.wait(REFRESH):
                return
