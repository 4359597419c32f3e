"""NumPy 1.26's default integer has 32 bits on Windows, so the package must always name one."""

import ast
from pathlib import Path

import pytest

import dfmatch

SOURCES = sorted(Path(dfmatch.__file__).parent.rglob("*.py"))


def rests_on_the_default(call):
    name, arguments = ast.unparse(call.func), [*call.args, *(k.value for k in call.keywords)]
    words = list(map(ast.unparse, arguments))
    if (name.startswith("np.") or name.endswith((".astype", ".view"))) and "int" in words:
        return True
    if any(keyword.arg == "dtype" for keyword in call.keywords):
        return False
    if name == "np.full":
        return len(words) < 3 and words[1] not in ("np.nan", "np.inf", "-np.inf")
    return name == "np.arange" or name.endswith(".cumsum")


@pytest.mark.parametrize(
    ("code", "rests"),
    [
        ("np.full(n, 2**32 - 1)", True),
        ("np.full(n, -1, np.int64)", False),
        ("np.arange(n)", True),
        ("counts.cumsum()", True),
        ("x.astype(int)", True),
    ],
)
def test_the_check_itself(code, rests):
    assert rests_on_the_default(ast.parse(code, mode="eval").body) == rests


def test_no_array_takes_the_default_integer():
    assert not [
        f"{path.name}:{node.lineno}"
        for path in SOURCES
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Call) and rests_on_the_default(node)
    ]
