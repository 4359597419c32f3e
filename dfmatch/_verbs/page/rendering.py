"""The page as HTML, with its pictures inside it."""

import base64
import io
import warnings
from collections.abc import Callable
from functools import cache
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from dfmatch._verbs.figures import as_figure
from dfmatch._verbs.page.checks import Check

if TYPE_CHECKING:
    from jinja2 import Environment
    from matplotlib.axes import Axes


class Page:
    """What `report` returns. It holds only the finished page."""

    def __init__(self, whole: str, body: str, verdict: str) -> None:
        self._whole, self._body, self._verdict = whole, body, verdict

    def save(self, path: str | PathLike[str]) -> Path:
        """Writes one self-contained HTML file, and returns its full path."""
        file = Path(path).expanduser()
        file.write_text(self._whole, "utf-8")
        return file.resolve()

    def _repr_html_(self) -> str:
        return self._body

    def __repr__(self) -> str:
        return f"<dfmatch report: {self._verdict}. Write it with .save(path)>"


class Picture(NamedTuple):
    svg: str  # In base 64, for an img element: there, nothing in it can run.
    inches: float


def picture(draw: Callable[["Axes"], object]) -> Picture:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    figure, file = Figure(figsize=(7, 3.8), layout="constrained"), io.BytesIO()
    # Text stays text, so the reader's own fonts draw the scripts that matplotlib's lack.
    with rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        draw(figure.add_subplot())
        figure.savefig(file, format="svg", metadata={"Date": None})
    return Picture(base64.b64encode(file.getvalue()).decode(), figure.get_figwidth())


@cache
def _templates() -> "Environment":
    from jinja2 import Environment, PackageLoader, StrictUndefined

    templates = Environment(
        loader=PackageLoader("dfmatch._verbs.page"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"figure": as_figure, "as": format}
    return templates


def render(checks: list[Check], title: str, **parts: Any) -> Page:
    from markupsafe import Markup

    failed = sum(not check.passes for check in checks)
    verdict = (
        f"{failed} of {len(checks)} checks {'needs' if failed == 1 else 'need'} a look"
        if failed
        else "every check passes"
    )
    body = (
        _templates()
        .get_template("body.html")
        .render(checks=checks, title=title, verdict=verdict, **parts)
    )
    whole = _templates().get_template("page.html").render(title=title, body=Markup(body))
    return Page(whole, body, verdict)
