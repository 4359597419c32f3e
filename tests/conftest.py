import gc
import os
import zlib

import pytest
from hypothesis import HealthCheck, settings

from dfmatch._kernels.compiler.decorators import KERNELS, Kernel
from dfmatch._kernels.compiler.pacing import forced

pytest.register_assert_rewrite("tests.support")

from tests.support.backends import BACKENDS  # noqa: E402
from tests.support.both_ways import checking  # noqa: E402
from tests.support.depth import chosen_depth, is_run  # noqa: E402
from tests.support.processes import starter  # noqa: E402

os.environ.setdefault("MPLBACKEND", "Agg")
# Each worker has a core of its own, where BLAS's idle threads would spin. Workers inherit this.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
PASSES_FOR_A_DOT = 10


def pytest_addoption(parser):
    thorough = "every case and back end, 60 examples a property, and kernels compared in every test"
    parser.addoption("--thorough", action="store_true", help=thorough)
    parser.addoption("--deep", action="store_true", help="as --thorough, and the deep tests too")


def pytest_configure(config):
    settings.register_profile(
        "seeded",
        derandomize=True,
        database=None,
        deadline=None,
        max_examples=chosen_depth(config).examples,
        suppress_health_check=list(HealthCheck),
    )
    settings.load_profile("seeded")


def pytest_collection_modifyitems(config, items):
    depth = chosen_depth(config)
    config.hook.pytest_deselected(items=[item for item in items if not is_run(item, depth)])
    items[:] = [item for item in items if is_run(item, depth)]


def pytest_collection_finish():
    """The garbage collector would walk the modules and the tests over and over."""
    gc.freeze()
    gc.set_threshold(50_000)


def pytest_report_teststatus(report):
    """A dot for each of thousands of passes would fill several screens."""
    is_shown = zlib.crc32(report.nodeid.encode()) % PASSES_FOR_A_DOT == 0
    if report.when == "call" and report.passed and not is_shown:
        return "passed", "", "PASSED"
    return None


def pytest_terminal_summary(terminalreporter, config):
    if not chosen_depth(config).has_deep_tests:
        terminalreporter.write_line("Pass --deep to run the long tests too.")


@pytest.fixture(params=BACKENDS, ids=lambda backend: backend.name)
def backend(request):
    return request.param


@pytest.fixture
def start(tmp_path):
    return starter(tmp_path)


@pytest.fixture(scope="session", autouse=True)
def kernels_are_compiled():
    """Each for one signature: `dfmatch._kernels.compiler.decorators.kernel` says why."""
    with forced(True):
        yield
    assert not [k.__name__ for k in KERNELS if len(getattr(k.dispatcher, "signatures", ())) > 1]


@pytest.fixture(autouse=True)
def kernels_agree_with_python(request):
    """A test's odd inputs also try the promise that compiling changes no answer."""
    depth = chosen_depth(request.config)
    is_compared = depth.compares_in_every_test or "hypothesis" in request.keywords
    calls = depth.compared if is_compared and "one_way" not in request.keywords else 0
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Kernel, "__call__", checking(Kernel.__call__, calls, most_numbers=10_000))
        yield
