"""Runs the examples in the README, the docs and the notebooks."""

import re
import subprocess
import sys

import matplotlib.pyplot as plt
import nbformat
import pytest
from nbclient import NotebookClient

from tests.support.pages import run_page
from tests.support.studies import ROOT

PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if "```python" in page.read_text("utf-8")
]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))


# The Spark page runs with the Spark tests. A page's output is that of the newest libraries.
@pytest.mark.deep
@pytest.mark.parametrize(
    "page", [p for p in PAGES if p.name != "spark.md"], ids=lambda page: page.name
)
def test_a_pages_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "dfmatch" in run_page(page)
    plt.close("all")


@pytest.mark.deep
def test_the_readmes_study(tmp_path):
    command = [sys.executable, ROOT / "docs/examples/nhefs.py"]
    done = subprocess.run(command, capture_output=True, text=True, check=True, cwd=tmp_path)
    assert re.search(
        r"Matched 3\d\d of 403.*Weight gain.*Every check passes", done.stdout, re.DOTALL
    )
    page = (tmp_path / "nhefs.html").resolve()
    assert done.stdout.rstrip().endswith(str(page))
    assert "every check passes" in page.read_text("utf-8")


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::DeprecationWarning"
)  # Jupyter's own.
@pytest.mark.deep
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
def test_a_notebook_has_outputs_and_runs(path, tmp_path, monkeypatch):
    notebook = nbformat.read(path, as_version=4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert all(cell.execution_count for cell in cells)
    assert any("image/png" in output.get("data", {}) for cell in cells for output in cell.outputs)
    # The paper's notebook asserts its tables itself, within the sampling error of this many runs.
    monkeypatch.setenv("PAPER_RUNS", "300")
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
