"""A width function means what it means in Python, however it is run."""

import os
import random
import signal
import sys

import numba
import numpy as np
import polars as pl
import pytest

from dfmatch import Lipschitz, MatchError
from dfmatch._engine.functions import compiling
from dfmatch._engine.functions.width_function import WidthFunction
from dfmatch._kernels.calipers.width import COMPILED
from tests.support.processes import output
from tests.support.studies import groups, simulated

LARGE = simulated(3000)
SCORES = LARGE["s"].sort().to_numpy()
compiles = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")
SETTINGS = type(sys)("settings")


@pytest.fixture(autouse=True)
def nothing_compiled_yet(monkeypatch):
    monkeypatch.setattr(compiling, "_compiled", {})


def is_compiled(fn):
    with WidthFunction(fn).in_use() as function:
        function.compile_for(SCORES[::2].copy(), SCORES[1::2].copy())
        return bool(function.addresses[COMPILED])


def in_python(fn):
    held = [fn]  # numba refuses a list.
    return Lipschitz(lambda x, y: held[0](x, y))


@compiles
def test_compiled_and_python_functions_agree():
    def plain(x, y):
        return 0.01 * x**3

    assert is_compiled(plain)
    assert not is_compiled(in_python(plain).fn)
    first, second = (
        LARGE.match.maximal("t", "s", caliper=c) for c in (Lipschitz(plain), in_python(plain))
    )
    assert first.equals(second)


@pytest.mark.parametrize("rows", [499, 500, 3000])
def test_numbas_integers_do_not_change_the_width(rows):
    k, frame = 3, LARGE.head(rows)
    one = frame.filter("t")["s"][7]
    for fn in (
        lambda x, y: 10**-k,
        lambda x, y: (10 * k) ** 15 / 30.0**15 / 1000,
        lambda x, y: 10**-k * 1000 if x == one else 0.0,
    ):
        expected = frame.match.nearest("t", "s", caliper=in_python(fn))
        assert expected.height
        assert frame.match.nearest("t", "s", caliper=Lipschitz(fn)).equals(expected)


def test_python_decides_a_pair_on_the_edge():
    treated = np.random.default_rng(0).random(400) / 2 + 1
    widths = [value**5 for value in treated.tolist()]  # numba multiplies, and rounds otherwise.
    frame = (
        groups(treated, treated + widths)
        .with_columns(g=pl.int_range(800) % 400)
        .match.group_by("g")
    )
    found, expected = (
        frame.nearest("t", "s", caliper=caliper)
        for caliper in (Lipschitz(lambda x, y: x**5), in_python(lambda x, y: x**5))
    )
    assert found.equals(expected)


def test_a_function_sees_the_current_value_of_its_variables():
    table = np.zeros(1)
    calipers = [lambda x, y: width, lambda x, y: table[0], lambda x, y: SETTINGS.width]
    for width in (0.001, 0.02):
        table[0] = SETTINGS.width = width
        expected = LARGE.match.maximal("t", "s", caliper=width)
        for fn in calipers:
            assert LARGE.match.maximal("t", "s", caliper=Lipschitz(fn)).equals(expected)


def test_a_lazy_query_keeps_the_values_at_the_call():
    caliper, queries = Lipschitz(lambda x, y: width), {}
    for width in (0.001, 0.02):
        queries[width] = LARGE.lazy().match.maximal("t", "s", caliper=caliper)
    for own, query in queries.items():
        assert query.collect().equals(LARGE.match.maximal("t", "s", caliper=own))


def test_a_random_function_is_refused():
    with pytest.raises(MatchError, match="two widths for the same scores.*Column"):
        LARGE.match.nearest("t", "s", caliper=Lipschitz(lambda x, y: random.random()))


@compiles
def test_a_loop_compiles_only_a_few_times():
    def sloped(slope):
        return Lipschitz(lambda x, y: slope * x)

    for _ in range(3):
        LARGE.match.nearest("t", "s", caliper=sloped(0.01))
    assert len(compiling._compiled) == 1
    for step in range(10):
        LARGE.match.nearest("t", "s", caliper=sloped(step / 100))
    assert len(compiling._compiled) == compiling.MOST_VARIANTS


def test_an_interrupt_inside_the_function_is_raised():
    usual, calls = signal.getsignal(signal.SIGINT), []

    def width(x, y):
        calls.append(x)
        if len(calls) == 100:
            raise KeyboardInterrupt
        return 0.01

    with pytest.raises(KeyboardInterrupt):
        LARGE.match.maximal("t", "s", caliper=Lipschitz(width))
    assert (len(calls), signal.getsignal(signal.SIGINT)) == (100, usual)


@pytest.mark.deep
@pytest.mark.skipif(os.name == "nt", reason="a process cannot send itself Ctrl-C there")
def test_ctrl_c_is_never_swallowed(start):
    code = """
import os, signal, threading
signal.signal(signal.SIGINT, signal.default_int_handler)
held, stopped = [0.02], 0
caliper = dfmatch.Lipschitz(lambda x, y: held[0])
frame.head(9).match.maximal("t", "s", caliper=caliper)
for step in range(12):
    try:
        threading.Timer(0.05 + step / 50, os.kill, [os.getpid(), signal.SIGINT]).start()
        for _ in range(10):
            frame.match.maximal("t", "s", caliper=caliper)
    except KeyboardInterrupt:
        stopped += 1
print(stopped)
"""
    assert output(start(code)) == "12"
