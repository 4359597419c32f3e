import os

import pytest
from hypothesis import HealthCheck, settings

from dfmatch._kernels.compiler.decorators import KERNELS, Kernel
from dfmatch._kernels.compiler.pacing import forced

pytest.register_assert_rewrite("tests.support")

from tests.support.backends import BACKENDS  # noqa: E402
from tests.support.both_ways import checking  # noqa: E402
from tests.support.processes import starter  # noqa: E402

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("DFMATCH_EXAMPLES", 40)),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
os.environ.setdefault("MPLBACKEND", "Agg")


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
    """Every test's odd inputs also try the promise that compiling changes no answer."""
    calls = 0 if "one_way" in request.keywords else int(os.environ.get("DFMATCH_COMPARED", 5))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Kernel, "__call__", checking(Kernel.__call__, calls, most_numbers=10_000))
        yield
