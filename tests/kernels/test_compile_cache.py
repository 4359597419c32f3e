"""Cold starts, restricted installs and upgrades."""

import shutil
import zipfile
from pathlib import Path

import numba
import pytest

import dfmatch
from tests.support.processes import FIRST_MATCH, expected, output

pytestmark = pytest.mark.deep
compiles = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")


@compiles
def test_processes_that_start_together_on_an_empty_cache(start, tmp_path):
    cache = tmp_path / "cache"
    together = [start(FIRST_MATCH, NUMBA_CACHE_DIR=str(cache)) for _ in range(3)]
    assert [output(process) for process in together] == [expected()] * 3
    saved = {path: path.stat().st_mtime_ns for path in cache.rglob("*.nbc")}
    assert output(start(FIRST_MATCH, NUMBA_CACHE_DIR=str(cache))) == expected()
    assert saved
    assert saved == {path: path.stat().st_mtime_ns for path in cache.rglob("*.nbc")}


def test_a_read_only_install_with_no_home(start, tmp_path):
    package = _install(tmp_path)
    # A file where each folder should go stops even root, which ignores permissions.
    for module in package.rglob("__init__.py"):
        (module.parent / "__pycache__").touch()
    nowhere = str(tmp_path / "study.parquet" / "nowhere")
    homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR", "LOCALAPPDATA"], nowhere)
    code = f"assert dfmatch.__path__ == [{str(package)!r}]\n{FIRST_MATCH}"
    assert output(start(code, **homes)) == expected()
    assert not list(tmp_path.rglob("*.nbi"))


@compiles
def test_an_upgrade_that_changes_only_a_helper_takes_effect(start, tmp_path):
    """As after `pip install -U`, the cache stays, and the kernel's own file is as it was."""
    package = _install(tmp_path)
    code = """
edge = pl.DataFrame({"t": [1, 0], "s": [0.5, 0.75]})
print(edge.match.maximal("t", "s", caliper=0.25).height)
"""
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    assert output(start(code, **cache)) == "2"
    assert list(tmp_path.rglob("walk.walk*.nbc"))
    helper = package / "_kernels/calipers/width.py"
    helper.write_text(helper.read_text().replace("<= width.constant", "< width.constant"))
    assert output(start(code, **cache)) == "0"


def test_a_zipped_install(start, tmp_path):
    """As Spark's --py-files ships it."""
    source = Path(dfmatch.__file__).parent
    with zipfile.ZipFile(tmp_path / "code.zip", "w") as archive:
        for path in source.rglob("*.py"):
            archive.write(path, path.relative_to(source.parent))
    code = f"assert 'code.zip' in dfmatch.__file__\n{FIRST_MATCH}"
    places = {"PYTHONPATH": str(tmp_path / "code.zip"), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    assert output(start(code, **places)) == expected()


def _install(folder):
    skipped = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(Path(dfmatch.__file__).parent, folder / "dfmatch", ignore=skipped)


@compiles
def test_a_full_disk_and_a_damaged_cache_cost_only_time(start, tmp_path):
    pytest.importorskip("resource")
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    code = """
from dfmatch._kernels.statistics.running import running_sums
import numpy as np
sums = np.empty(3)
running_sums(np.ones(3), np.array([0, 3], np.int64), False, sums)
print(sums[-1], len(running_sums.dispatcher.signatures))
"""
    full = "import resource\nresource.setrlimit(resource.RLIMIT_FSIZE, (2048, 2048))\n"
    assert output(start(full + code, **cache)) == output(start(code, **cache)) == "3.0 1"
    (saved,) = tmp_path.rglob("*.nbc")
    saved.write_bytes(saved.read_bytes()[:100])
    assert output(start(code, **cache)) == "3.0 1"
