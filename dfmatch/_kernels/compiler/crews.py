"""Lets one of several threads that write to the same arrays have them to itself for a while."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class Crew:
    def __init__(self) -> None:
        self.changed = threading.Condition()
        self.at_work = 0


_crew: ContextVar[Crew | None] = ContextVar("crew", default=None)


@contextmanager
def working_in(crew: Crew) -> Iterator[None]:
    with crew.changed:
        crew.at_work += 1
    token = _crew.set(crew)
    try:
        yield
    finally:
        _crew.reset(token)
        with crew.changed:
            crew.at_work -= 1
            crew.changed.notify_all()


@contextmanager
def alone() -> Iterator[None]:
    """Waits until the rest of this thread's crew have ended their tasks, or are waiting too."""
    crew = _crew.get()
    if crew is None:
        yield
        return
    with crew.changed:
        crew.at_work -= 1
        try:
            crew.changed.wait_for(lambda: not crew.at_work)
            yield
        finally:
            crew.at_work += 1
