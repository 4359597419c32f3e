import os
import sys

import pytest
from hypothesis import HealthCheck, settings

from dfmatch._kernels.compiler.decorators import Compiled

pytest.register_assert_rewrite("tests.support")

from tests.support.backends import BACKENDS  # noqa: E402
from tests.support.processes import starter  # noqa: E402

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("DFMATCH_EXAMPLES", 60)),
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
def each_kernel_has_one_signature():
    """See `dfmatch._kernels.compiler.decorators.kernel` for why it must."""
    yield
    modules = [m for name, m in list(sys.modules.items()) if name.startswith("dfmatch._kernels.")]
    kernels = [f.dispatcher for m in modules for f in vars(m).values() if isinstance(f, Compiled)]
    compiled = [f for f in kernels if getattr(f, "signatures", None)]
    assert not [f for f in compiled if f.stats.cache_path and len(f.signatures) > 1]
