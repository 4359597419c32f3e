"""A bar for long work where someone is watching, and Ctrl-C."""

import io
import os
import sys
import threading
import time
from functools import partial

import pytest

from dfmatch import Lipschitz, _progress
from dfmatch._engine.threads import run_together, stop_if_cancelled
from tests.support.processes import output
from tests.support.studies import confounded, simulated


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


def drawn(monkeypatch, stream, work, delay=0):
    monkeypatch.setattr(_progress, "DELAY", delay)
    monkeypatch.setattr(_progress, "REFRESH", 0.001)
    monkeypatch.setattr(sys, "stderr", stream)
    work()
    return stream.getvalue()


def waits_for(stream, text):
    """A width function that holds the work up until the bar shows the text."""
    deadline = time.monotonic() + 60

    def width(x, y):
        while text not in stream.getvalue() and time.monotonic() < deadline:
            time.sleep(0.001)
        return 0.02

    return Lipschitz(width)


@pytest.fixture(autouse=True)
def not_disabled(monkeypatch):
    monkeypatch.delenv("TQDM_DISABLE", raising=False)


@pytest.mark.parametrize("kind", [Terminal, Notebook])
def test_long_work_shows_a_bar(monkeypatch, backend, kind):
    stream = kind()
    work = partial(
        backend.call, simulated(50), "nearest", "t", "s", caliper=waits_for(stream, "dfmatch, ")
    )
    assert "dfmatch, working: 00:0" in drawn(monkeypatch, stream, work)


def test_a_stage_shows_how_far_it_is(monkeypatch):
    stream = Terminal()

    def work():
        with _progress.shown():
            for number in _progress.counted("fitting", range(4)):
                with _progress.stage("inner", 1):
                    waits_for(stream, f"{25 * number}%").fn(0, 0)

    text = drawn(monkeypatch, stream, work)
    assert "dfmatch, fitting:  75%" in text
    assert "inner" not in text


@pytest.mark.parametrize(
    ("kind", "delay", "setting"),
    [(io.StringIO, 0, ""), (Terminal, 0, "1"), (Terminal, 600, "")],
    ids=["log", "disabled", "short"],
)
def test_no_bar(monkeypatch, kind, delay, setting):
    monkeypatch.setenv("TQDM_DISABLE", setting)
    work = partial(confounded(30_000).match.propensity, "t", "age * region")
    assert drawn(monkeypatch, kind(), work, delay) == ""


@pytest.mark.deep
@pytest.mark.skipif(os.name == "nt", reason="a process cannot send itself Ctrl-C there")
@pytest.mark.parametrize("options", [{}, {"order": "closest"}, {"replace": True}], ids=str)
def test_ctrl_c_stops_a_search_that_would_take_hours(start, options):
    code = f"""
import os, signal, threading
signal.signal(signal.SIGINT, signal.default_int_handler)
# Each control meets one limit, and none meets both.
far = pl.when("t").then(0).otherwise(pl.col("id") % 2 * 18 - 9)
side = pl.col("id") // 2 % 2
frame = pl.concat([frame] * 8).with_columns(a=far * side, b=far * (1 - side))
call = lambda rows: rows.match.nearest("t", "s", within=dict(a=1, b=1), **{options})
call(frame.head(50))
threading.Timer(3, os.kill, [os.getpid(), signal.SIGINT]).start()
try:
    call(frame)
except KeyboardInterrupt:
    print("stopped")
"""
    assert output(start(code)) == "stopped"


@pytest.mark.deep
@pytest.mark.skipif(os.name == "nt", reason="a process cannot send itself Ctrl-C there")
@pytest.mark.parametrize("limit", [None, 100], ids=["pricing", "paths"])
def test_ctrl_c_stops_a_long_optimal_match(start, limit):
    code = f"""
import os, signal, threading
signal.signal(signal.SIGINT, signal.default_int_handler)
# Two groups of one size, far apart: each newcomer's path runs through all the others.
frame = frame.with_columns(t=pl.col("id") % 2 == 0, x=pl.col("id") % 2 * 9 + pl.col("id") / 1e6)
call = lambda rows: rows.match.optimal("t", distance=dfmatch.Euclidean(["x", "s"], {limit}))
call(frame.head(50))
threading.Timer(4, os.kill, [os.getpid(), signal.SIGINT]).start()
try:
    call(frame)
except KeyboardInterrupt:
    print("stopped")
"""
    assert output(start(code)) == "stopped"


def test_an_interrupt_cancels_the_other_threads(monkeypatch):
    monkeypatch.setattr("polars.thread_pool_size", lambda: 2)
    both_run, deadline, endings = threading.Barrier(2), time.monotonic() + 60, []

    def long_task():
        both_run.wait()
        while time.monotonic() < deadline:
            stop_if_cancelled()
        endings.append("ran to its end")

    def interrupted():
        both_run.wait()
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_together([long_task, interrupted, partial(endings.append, "started later")], 10**6)
    assert not endings


@pytest.mark.deep
@pytest.mark.skipif(sys.platform != "linux", reason="it reads the handler through libc")
def test_no_signal_handler_is_touched(start):
    code = """
import ctypes, signal
def handler():
    action = ctypes.create_string_buffer(256)
    ctypes.CDLL(None).sigaction(signal.SIGINT, None, action)
    return action.raw[:8]
usual = handler()
frame.head(5000).match.nearest("t", "s", caliper=dfmatch.Lipschitz(lambda x, y: 0.01))
print(handler() == usual)
"""
    assert output(start(code)) == "True"


@pytest.mark.deep
@pytest.mark.skipif(os.name == "nt", reason="there is no SIGALRM")
def test_another_handlers_error_is_raised(start):
    code = """
import signal
def time_out(*_):
    raise TimeoutError
signal.signal(signal.SIGALRM, time_out)
held, stopped = [0.02], 0
caliper = dfmatch.Lipschitz(lambda x, y: held[0])
frame.head(9).match.nearest("t", "s", caliper=caliper)
for step in range(8):
    try:
        signal.setitimer(signal.ITIMER_REAL, 0.05 + step / 20)
        for _ in range(20):
            frame.match.nearest("t", "s", caliper=caliper)
    except TimeoutError:
        stopped += 1
print(stopped)
"""
    assert output(start(code)) == "8"


@pytest.mark.deep
def test_a_bar_leaves_the_start_method_open(start):
    code = """
import io, multiprocessing, sys, time
from dfmatch import _progress
sys.stderr, _progress.DELAY = type("Terminal", (io.StringIO,), {"isatty": lambda _: True})(), 0
with _progress.shown():
    while "dfmatch" not in sys.stderr.getvalue():
        time.sleep(0.01)
multiprocessing.set_start_method("spawn")
print(multiprocessing.get_start_method())
"""
    assert output(start(code, TQDM_DISABLE="")) == "spawn"
