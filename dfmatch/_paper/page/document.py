"""The parts of a page, apart from how HTML or Word shows them. All their text is plain."""

import re
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

from dfmatch._paper.words.check import Check

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Heading(NamedTuple):
    text: str
    is_minor: bool = False


class Paragraph(NamedTuple):
    text: str
    is_note: bool = False


class Checks(NamedTuple):
    listed: list[Check]


class Row(NamedTuple):
    cells: Sequence[str]
    is_level: bool = False  # Of the row above, and so indented.


class PrintedTable(NamedTuple):
    caption: str
    header: Sequence[str]
    rows: list[Row]
    spans: Sequence[tuple[str, int]] = ()  # Titles above the header, each over so many columns.
    is_text: bool = False  # And not figures.


class Drawing(NamedTuple):
    caption: str
    draw: Callable[["Axes"], object]


Part = Heading | Paragraph | Checks | PrintedTable | Drawing

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def fit_for_xml(text: str) -> str:
    """One control character would make a Word file or an SVG unreadable."""
    return _NOT_IN_XML.sub("\ufffd", text)
