"""A finished page, and its saving."""

import base64
from collections import Counter
from functools import cache
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dfmatch._errors import warn
from dfmatch._paper.page.document import Drawing, Part, PrintedTable
from dfmatch._paper.page.pictures import Picture
from dfmatch._paper.page.saving import write_whole
from dfmatch._paper.plots.canvas import require_extra, require_matplotlib

if TYPE_CHECKING:
    from jinja2 import Environment


class Page:
    """What `report` returns. It holds only the finished page."""

    def __init__(self, title: str, parts: list[Part], verdict: str) -> None:
        require_matplotlib()
        require_extra("jinja2")
        self._title = title
        self._verdict = verdict
        self._parts = list[Any]()
        numbers = Counter[str]()
        for part in parts:
            if isinstance(part, PrintedTable | Drawing):
                kind = "Table" if isinstance(part, PrintedTable) else "Figure"
                numbers[kind] += 1
                part = part._replace(caption=f"{kind} {numbers[kind]}. {part.caption}")
            self._parts.append(Picture(part) if isinstance(part, Drawing) else part)

    def save(self, path: str | PathLike[str]) -> Path:
        """Writes a Word file if the name ends in .docx, and else one self-contained HTML file.

        It returns the full path. Word needs the extra `word`.
        """
        file = Path(path).expanduser()
        if file.suffix.lower() == ".docx":
            require_extra("docx", "word")
            from dfmatch._paper.page.word import word_file

            self._warn_of_lacking_letters()
            write_whole(file, word_file(self._title, self._parts))
        else:
            if file.suffix.lower() in (".doc", ".odt", ".pdf", ".rtf"):
                warn(
                    "file type",
                    f"{file.name!r} will hold HTML.",
                    "End the name in .html, or in .docx for Word.",
                )
            write_whole(file, self._html("page.html").encode("utf-8", "replace"))
        return file.resolve()

    def _warn_of_lacking_letters(self) -> None:
        pictures = (part for part in self._parts if isinstance(part, Picture))
        if lacking := sorted({letter for picture in pictures for letter in picture.lacking}):
            warn(
                "figure text",
                f"matplotlib has no font that draws {len(lacking)} characters of the labels, such "
                f"as {''.join(lacking[:5])!r}, so the Word file's figures show them wrongly.",
                "Save it as .html, whose figures use the browser's fonts. Or install a font for "
                "that script and delete matplotlib's cache of fonts. Arabic and Hebrew need "
                "matplotlib 3.11.",
            )

    def _html(self, template: str) -> str:
        return _templates().get_template(template).render(title=self._title, parts=self._parts)

    def _repr_html_(self) -> str:
        return self._html("body.html")

    def __repr__(self) -> str:
        return f"<dfmatch report: {self._verdict}. Write it with .save(path)>"


@cache
def _templates() -> "Environment":
    from jinja2 import Environment, PackageLoader, StrictUndefined

    templates = Environment(
        loader=PackageLoader("dfmatch._paper.page"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["kind"] = lambda part: type(part).__name__
    # A picture goes in an img element, where nothing in it can run.
    templates.filters["base64"] = lambda svg: base64.b64encode(svg).decode()
    return templates
