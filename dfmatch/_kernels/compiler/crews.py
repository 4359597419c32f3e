"""Lets one of several threads that write to the same arrays have them to itself for a while."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

MOST_SECONDS_WAITED = 1.5  # About what it takes to start the compiler instead.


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
def alone() -> Iterator[bool]:
    """Waits until the rest of this thread's crew have ended their tasks, or are waiting too.

    It says whether they did so in time. One of them may need a lock that this thread holds.
    """
    crew = _crew.get()
    if crew is None:
        yield True
        return
    with crew.changed:
        crew.at_work -= 1
        try:
            yield crew.changed.wait_for(lambda: not crew.at_work, MOST_SECONDS_WAITED)
        finally:
            crew.at_work += 1
