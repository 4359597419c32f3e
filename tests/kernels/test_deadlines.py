"""A kernel that outstays its time in Python is undone, and run again as machine code."""

import threading
import time

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import dfmatch
from dfmatch._engine import threads
from dfmatch._kernels.compiler import crews, deadlines, pacing
from dfmatch._kernels.compiler.costs import NEVER_IN_PYTHON
from dfmatch._kernels.compiler.deadlines import OutOfTime, within
from dfmatch._kernels.compiler.decorators import KERNELS
from dfmatch._kernels.compiler.pacing import Pace, forced
from tests.support.processes import output

pytestmark = [pytest.mark.one_way, pytest.mark.skipif(pacing.NUMBA_IS_OFF, reason="no compiler")]
RNG = np.random.default_rng(0)
FRAME = pl.DataFrame(
    {"t": RNG.random(600) < 0.3, "s": RNG.random(600), "site": RNG.integers(0, 6, 600)}
)
CALLS = {
    "optimal": lambda: FRAME.match.group_by("site").optimal("t", "s", caliper=0.01),
    "nearest": lambda: FRAME.match.group_by("site").nearest("t", "s", ratio=2, caliper=0.05),
    "reuse": lambda: FRAME.match.nearest("t", "s", ratio=3, replace=True, ties="spread"),
    "conditional": lambda: FRAME.match.subclass("t", "s", classes=30).match.conditional("t", ["s"]),
}


def for_ever():
    while True:
        time.sleep(0.001)


def misjudge_every_kernel(monkeypatch, change):
    """Each starts in Python, where `change` makes its body. Returns those that it will watch."""
    watched = [k for k in KERNELS if not k._has_twin and k.pace.cost is not NEVER_IN_PYTHON]
    monkeypatch.setattr(deadlines, "_SECONDS_TO_A_LOOK", 0.002)
    monkeypatch.setattr(Pace, "most_seconds", 0.02)
    for kernel in watched:
        monkeypatch.setattr(kernel.pace, "is_compiled", False)
        monkeypatch.setattr(kernel.pace, "_repays", lambda rows: False)
        monkeypatch.setattr(kernel, "in_python", change(kernel.in_python))
    return watched


@pytest.mark.parametrize("rows_for_a_thread", [threads.ROWS_WORTH_A_THREAD, 50])
@pytest.mark.parametrize("name", CALLS)
def test_the_answer_is_the_same(monkeypatch, name, rows_for_a_thread):
    monkeypatch.setattr(threads, "ROWS_WORTH_A_THREAD", rows_for_a_thread)
    expected = CALLS[name]()
    watched = misjudge_every_kernel(monkeypatch, lambda body: lambda *a: (body(*a), for_ever()))
    with forced(None):
        assert_frame_equal(CALLS[name](), expected, check_exact=True)
    assert any(kernel.pace.is_compiled for kernel in watched)


def test_time_may_run_out_in_a_users_function(monkeypatch):
    is_slow = threading.Event()

    def width(treated, control, seen=[]):  # noqa: B006 (The list keeps numba from compiling it.)
        if is_slow.is_set():
            is_slow.clear()
            for_ever()
        return 0.01 + len(seen)

    def slowed(body):
        def run(*arguments):
            is_slow.set()
            try:
                return body(*arguments)
            finally:
                is_slow.clear()

        return run

    expected = FRAME.match.maximal("t", "s", caliper=dfmatch.Lipschitz(width))
    misjudge_every_kernel(monkeypatch, slowed)
    with forced(None):
        assert_frame_equal(
            FRAME.match.maximal("t", "s", caliper=dfmatch.Lipschitz(width)), expected
        )


def test_work_that_swallows_the_exception_is_undone_too():
    def work(array):
        array[:] = 1
        with pytest.raises(OutOfTime):
            for_ever()

    with pytest.raises(OutOfTime):
        within(0, work, array := np.zeros(3))
    assert not array.any()


def test_work_that_is_in_time_stands():
    array = np.zeros(3)
    assert within(600, lambda values: values.fill(1) or "done", array) == "done"
    assert array.all()


def test_too_many_reused_pairs_are_refused_before_any_search(monkeypatch):
    monkeypatch.setattr("dfmatch._design.matching.nearest.with_reuse._find", pytest.fail)
    frame = pl.DataFrame({"t": np.arange(30_000) % 5 < 2, "s": np.arange(30_000)})
    with pytest.raises(dfmatch.MatchError, match="more than 100,000,000 pairs"):
        frame.match.nearest("t", "s", ratio=9000, replace=True)


@pytest.mark.deep
def test_a_debugger_still_works_afterwards(start):
    code = """
import sys, time
from dfmatch._kernels.compiler.deadlines import OutOfTime, within
try:
    within(0, lambda: [time.sleep(0.001) for _ in iter(int, 1)])
except OutOfTime:
    sys.settrace(lambda *_: None)
    print((lambda: "traced")())
"""
    assert output(start(code)) == "traced"


def test_a_thread_that_holds_anothers_lock_stops_waiting_for_it(monkeypatch):
    monkeypatch.setattr(crews, "MOST_SECONDS_WAITED", 0.01)
    crew, seen = crews.Crew(), []
    with crews.working_in(crew):
        with crews.working_in(crew), crews.alone() as is_alone:
            seen.append(is_alone)
        with crews.alone() as is_alone:
            seen.append(is_alone)
    assert seen == [False, True]
