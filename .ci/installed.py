"""Runs the main job on an installed copy, with no extras."""

import sys
from importlib.metadata import version
from pathlib import Path

import polars as pl

import dfmatch

package = Path(dfmatch.__file__).parent
assert package.is_relative_to(sys.prefix), package
assert dfmatch.__version__ == version("dfmatch")
assert (package / "py.typed").exists()
assert (package / "_paper/page/templates/page.html").exists()
frame = pl.DataFrame({"t": [1, 0, 0, 1], "s": [0.5, 0.1, 0.52, 0.9]})
for table in (frame, frame.to_pandas()):
    assert list(table.match.maximal("t", "s", caliper=0.05)["s"]) == [0.5, 0.52]
print("works from", package)
