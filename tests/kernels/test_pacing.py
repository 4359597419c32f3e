"""When a kernel is compiled. A clock of the tests' own stands in for time."""

import itertools

import cloudpickle
import numpy as np
import pytest

from dfmatch._kernels.compiler import pacing
from dfmatch._kernels.compiler.costs import Cost
from dfmatch._kernels.compiler.decorators import KERNELS
from dfmatch._kernels.compiler.pacing import Pace, Process
from tests.support.processes import output

SMALL, LARGE = np.empty(1_000), np.empty(1_000_000)
compiles = pytest.mark.skipif(pacing.NUMBA_IS_OFF, reason="nothing is compiled")
STUDY = """
import sys, warnings
warnings.simplefilter("ignore")
small = frame.head(2000).with_columns(x=pl.col("id") % 7, y=pl.col("s") + pl.col("id") % 3)
matched = small.match.propensity("t", ["s", "x"]).match.optimal("t", "propensity", keep="all")
matched.match.table1("t", ["s", "x"]), matched.match.effect("t", "y", adjust=["x"])
"""
# On a busy machine, the true clock could pass any limit.
STOPPED_CLOCK = "dfmatch._kernels.compiler.pacing.perf_counter = lambda: 0.0\n"


def calls_in_python(monkeypatch, rows, seconds, saved=(), verbs=(int,), microseconds=0.1):
    """Of a kernel that takes `seconds` there, and 2 s to compile. Each verb's call runs it once."""
    process, clock = Process(), itertools.count(0, seconds)
    monkeypatch.setattr(pacing, "PROCESS", process)
    monkeypatch.setattr(pacing, "perf_counter", lambda: next(clock))
    monkeypatch.setattr(pacing, "saved_kernels", lambda: frozenset(saved))
    pace = Pace("walk", Cost(microseconds), compile_seconds=2)
    for count, verb in enumerate(itertools.cycle(verbs)):
        process.begin(verb)
        if pace.compiles(rows):
            return count
        pace.timed(tuple)


@compiles
@pytest.mark.parametrize(
    ("work", "calls"),
    [
        ({"rows": SMALL, "seconds": 0.001}, pacing.CALLS_TO_COMPILE),
        ({"rows": SMALL, "seconds": 0.001, "saved": ["walk"]}, pacing.CALLS_TO_LOAD),
        ({"rows": SMALL, "seconds": 0.001, "saved": ["another"]}, pacing.CALLS_TO_COMPILE),
        ({"rows": SMALL, "seconds": 0.5}, 6),
        ({"rows": SMALL, "seconds": 0.5, "saved": ["walk"]}, 3),
        ({"rows": SMALL, "seconds": 0.5, "saved": ["walk"], "microseconds": 500}, 0),
        ({"rows": LARGE, "seconds": 0.1, "microseconds": 5}, 0),
        ({"rows": LARGE, "seconds": 0.1}, 1),
        ({"rows": LARGE, "seconds": 0.1, "verbs": (int, str, float)}, 3),
        ({"rows": LARGE, "seconds": 0.1, "saved": ["another"]}, 0),
    ],
)
def test_machine_code_comes_when_it_repays(monkeypatch, work, calls):
    assert calls_in_python(monkeypatch, **work) == calls


@pytest.mark.deep
@pytest.mark.parametrize("is_empty", [True, False])
def test_a_small_study_loads_neither_numba_nor_scipy(start, tmp_path, is_empty):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} if is_empty else {}
    code = STOPPED_CLOCK + STUDY + 'print({"numba", "scipy"} & set(sys.modules))'
    assert output(start(code, is_paced=True, **cache)) == "set()"


@compiles
@pytest.mark.deep
def test_a_loop_compiles_says_so_once_and_leaves_a_cache_that_is_found(start, tmp_path):
    code = f"""{STOPPED_CLOCK}
import io, sys
sys.stderr = type("Terminal", (io.StringIO,), dict(isatty=lambda _: True))()
small, results = frame.head(300), []
while "numba" not in sys.modules:
    results.append(small.match.maximal("t", "s", caliper=0.02))
assert results[0].equals(results[-1])
print(len(results), sys.stderr.getvalue().count("dfmatch is compiling"))
"""
    options = {"is_paced": True, "NUMBA_CACHE_DIR": str(tmp_path / "cache"), "TQDM_DISABLE": ""}
    assert output(start(code, **options)) == f"{pacing.CALLS_TO_COMPILE + 1} 1"
    assert output(start(code, **options)) == f"{pacing.CALLS_TO_LOAD + 1} 0"


@compiles
@pytest.mark.deep
def test_precompile_reaches_every_kernel_and_is_silent_in_a_log(start):
    code = """
import io, sys
from dfmatch._kernels.compiler.decorators import KERNELS
from dfmatch._kernels.compiler.saved import saved_kernels
sys.stderr = io.StringIO()
dfmatch.precompile()
saved_kernels.cache_clear()
missed = [k.__name__ for k in KERNELS if len(k.dispatcher.signatures) != 1]
print(missed, repr(sys.stderr.getvalue()))
print(saved_kernels() == {k.pace.name for k in KERNELS})
"""
    assert output(start(code, is_paced=True)).splitlines() == ["[] ''", "True"]


def test_a_kernel_travels_to_a_worker_by_name():
    assert all(cloudpickle.loads(cloudpickle.dumps(kernel)) is kernel for kernel in KERNELS)
