"""Runs a page's examples. To refresh their output: python -m tests.support.pages PAGE..."""

import io
import re
import sys
from contextlib import redirect_stdout
from pathlib import Path

import pandas as pd

_EXAMPLE = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n.*?^```\n)?", re.DOTALL | re.MULTILINE)


def refreshed(path, names):
    """The page's text, with what each Python block prints in a text block below it."""

    def run(example):
        options = pd.option_context("display.width", 110, "display.max_columns", None)
        with redirect_stdout(io.StringIO()) as printed, options:
            exec(compile(example[1], str(path), "exec"), names)
        lines = "".join(line.rstrip() + "\n" for line in printed.getvalue().rstrip().splitlines())
        return f"```python\n{example[1]}```\n" + f"\n```text\n{lines}```\n" * bool(lines)

    return _EXAMPLE.sub(run, path.read_text("utf-8"))


def run_page(path, **names):
    """Checks the output that the page shows, and returns the names that its examples define."""
    assert refreshed(path, names) == path.read_text("utf-8")
    return names


if __name__ == "__main__":
    from contextlib import chdir
    from tempfile import TemporaryDirectory

    for page in [Path(name).resolve() for name in sys.argv[1:]]:
        with TemporaryDirectory() as scratch, chdir(scratch):
            page.write_text(refreshed(page, {}), "utf-8")
