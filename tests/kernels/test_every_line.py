"""Every line of every kernel runs in Python, in a call that is compared with the machine code."""

import ast
from pathlib import Path

import coverage
import pytest

import dfmatch
from dfmatch._kernels.compiler.decorators import Kernel
from dfmatch._kernels.compiler.pacing import NUMBA_IS_OFF
from tests.kernels.tour import TOUR
from tests.support.both_ways import CHANGES_OF_TYPE, compared_every_way

KERNEL_FILES = [
    path
    for path in sorted((Path(dfmatch.__file__).parent / "_kernels").rglob("*.py"))
    if path.parent.name != "compiler"
]


def lines_in_functions(path):
    return {
        line
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.FunctionDef) and node.name not in CHANGES_OF_TYPE
        if getattr(node.returns, "id", None) != "Cost"  # That runs once, at import.
        if not node.name.endswith("_for_the_cost")  # No machine code comes of that.
        for line in range(node.body[0].lineno, node.end_lineno + 1)
    }


@pytest.mark.deep
@pytest.mark.one_way
@pytest.mark.skipif(NUMBA_IS_OFF, reason="there is no machine code to compare")
@pytest.mark.filterwarnings("ignore::dfmatch.MatchWarning")
def test_every_line_is_compared(monkeypatch):
    monkeypatch.setattr(Kernel, "__call__", compared_every_way)
    measure = coverage.Coverage(None, include=list(map(str, KERNEL_FILES)), config_file=False)
    with measure.collect():
        for stop in TOUR:
            with pytest.MonkeyPatch.context() as patch:
                stop(patch)
    missed = [
        f"{path.parent.name}/{path.name}:{line}"
        for path in KERNEL_FILES
        for line in sorted(lines_in_functions(path) & set(measure.analysis(str(path))[2]))
    ]
    assert not missed, f"add a call to tour.py that reaches {' '.join(missed)}"


def test_no_kernel_counts_on_a_plain_product_to_wrap():
    """A hash's constants are huge. NumPy's own integers wrap in Python too."""
    products = [
        f"{path.name}:{node.lineno}"
        for path in KERNEL_FILES
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult | ast.Add | ast.Sub)
        for side in (node.left, node.right)
        if isinstance(side, ast.Constant) and isinstance(side.value, int) and side.value >= 2**32
    ]
    assert not products
