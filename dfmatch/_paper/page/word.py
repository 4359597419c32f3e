"""A page as a Word file, with real tables and captions."""

import io
import re
from typing import Any
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

import numpy as np
from docx import Document
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Inches, Pt

from dfmatch._paper.page.document import Checks, Heading, Paragraph, PrintedTable, fit_for_xml
from dfmatch._paper.page.pictures import Picture

_WIDTH, _HEIGHT = 6.9, 7.9  # The most for a table or a picture, in inches.
_SIZE, _CELL_MARGINS = 8.5, 0.15  # In points, and in inches.
_LETTER = 0.64  # The width of a digit in DejaVu, over the font's size.
_MOST_ROWS_TOGETHER, _TABLE_STYLE = 15, "Light Shading"


def word_file(title: str, parts: list[Any]) -> bytes:
    document = Document()
    section, about = document.sections[0], document.core_properties
    section.left_margin = section.right_margin = Inches(0.8)
    about.title, about.author, about.comments = fit_for_xml(title)[:255], "", ""
    section.top_margin = section.bottom_margin = Inches(0.9)
    document.styles["Caption"].paragraph_format.space_before = Pt(8)
    document.styles[_TABLE_STYLE].font.size = Pt(7)  # Or an empty cell would make its row tall.
    _number_the_pages(section)
    document.add_heading(fit_for_xml(title), 0)
    for part in parts:
        if isinstance(part, Heading):
            document.add_heading(fit_for_xml(part.text), 1 + part.is_minor)
        elif isinstance(part, Paragraph):
            paragraph = document.add_paragraph()
            run = paragraph.add_run(_with_minus_signs(fit_for_xml(part.text)))
            run.font.size = Pt(9) if part.is_note else None
            paragraph.paragraph_format.space_before = Pt(4) if part.is_note else None
        elif isinstance(part, Checks):
            for check in part.listed:
                item = document.add_paragraph(style="List Bullet")
                state = "passes" if check.passes else "needs a look"
                item.add_run(f"{check.title}: {state}. ").bold = True
                item.add_run(fit_for_xml(check.text))
                for run in item.runs:
                    run.font.size = Pt(9)
        elif isinstance(part, PrintedTable):
            _add_table(document, part)
        else:
            _add_picture(document, part)
    file = io.BytesIO()
    document.save(file)
    return _without_dates(file)


def _add_table(document: Any, part: PrintedTable) -> None:
    document.add_paragraph(
        fit_for_xml(part.caption), "Caption"
    ).paragraph_format.keep_with_next = True
    table = document.add_table(0, len(part.header), _TABLE_STYLE)
    table.autofit, look = False, table._tbl.tblPr.find(qn("w:tblLook"))
    look.set(qn("w:noHBand"), "1")
    look.set(qn("w:val"), "06A0")  # The same, for older readers: no grey stripes.
    widths, size = _widths(part)
    for column, width in zip(table.columns, widths, strict=True):
        column.width = Inches(width)
    if part.spans:
        cells, start = _header_cells(table), 0
        for text, width in part.spans:
            merged = cells[start].merge(cells[start + width - 1])
            _write(merged, text, WD_ALIGN_PARAGRAPH.CENTER, size, is_bold=True)
            start += width
    rest = WD_ALIGN_PARAGRAPH.LEFT if part.is_text else WD_ALIGN_PARAGRAPH.RIGHT
    sides = [WD_ALIGN_PARAGRAPH.LEFT] + [rest] * (len(part.header) - 1)
    for cell, text, side in zip(_header_cells(table), part.header, sides, strict=True):
        _write(cell, text, side, size, is_bold=True)
    for row in part.rows:
        added = table.add_row()
        added._tr.get_or_add_trPr().append(OxmlElement("w:cantSplit"))
        cells = added.cells
        for cell, text, side in zip(cells, row.cells, sides, strict=True):
            is_figure = side == WD_ALIGN_PARAGRAPH.RIGHT
            _write(cell, _with_minus_signs(text) if is_figure else text, side, size, is_bold=False)
        cells[0].paragraphs[0].paragraph_format.left_indent = Inches(0.15 * row.is_level)
    for row in table.rows[: None if len(part.rows) <= _MOST_ROWS_TOGETHER else 4]:
        row.cells[0].paragraphs[0].paragraph_format.keep_with_next = True


def _widths(part: PrintedTable) -> tuple[list[float], float]:
    """In inches, so that no figure breaks even in a wide substitute font. Also the font's size."""
    columns = list(zip(part.header, *(row.cells for row in part.rows), strict=True))
    least = np.array(
        [max(_length(word) for word in " ".join(own).split() or [""]) for own in columns]
    )
    wanted = np.array([max(map(_length, own[1:]), default=0) for own in columns])
    least[0] = max(least[0], min(wanted[0], 12))
    least = least.clip(3, 18) + 0.5
    room = _WIDTH - _CELL_MARGINS * len(columns)
    size = min(_SIZE, np.floor(2 * 72 * room / (_LETTER * least.sum())) / 2)
    spare = room - least.sum() * size * _LETTER / 72
    more = (wanted.clip(0, 60) - least).clip(0) + 1
    return list(least * size * _LETTER / 72 + spare * more / more.sum() + _CELL_MARGINS), size


def _length(text: str) -> float:
    """In digits. A small letter, a point or a bracket is narrower."""
    return sum(0.85 if letter.islower() else 0.6 if letter in ".,()[] " else 1 for letter in text)


def _with_minus_signs(text: str) -> str:
    """A line may break after a hyphen, and leave the number without its sign."""
    return re.sub(r"(?<![^\s(\[])-(?=\d)", "\N{MINUS SIGN}", text)


def _number_the_pages(section: Any) -> None:
    paragraph, field = section.footer.paragraphs[0], OxmlElement("w:fldSimple")
    paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER
    field.set(qn("w:instr"), "PAGE")
    field.append(paragraph.add_run("1")._r)
    paragraph._p.append(field)


def _header_cells(table: Any) -> Any:
    """Of a new row that repeats on each page."""
    row = table.add_row()
    row._tr.get_or_add_trPr().append(OxmlElement("w:tblHeader"))
    return row.cells


def _write(cell: Any, text: str, side: WD_ALIGN_PARAGRAPH, size: float, *, is_bold: bool) -> None:
    paragraph = cell.paragraphs[0]
    run, paragraph.alignment = paragraph.add_run(fit_for_xml(text)), side
    run.font.size, run.bold = Pt(size), is_bold


def _add_picture(document: Any, picture: Picture) -> None:
    scale = min(_WIDTH / picture.width, _HEIGHT / picture.height, 1)
    paragraph = document.add_paragraph()
    paragraph.add_run().add_picture(io.BytesIO(picture.png()), Inches(scale * picture.width))
    paragraph.paragraph_format.keep_with_next = True
    document.add_paragraph(fit_for_xml(picture.caption), "Caption")


def _without_dates(file: io.BytesIO) -> bytes:
    """So that one study always gives the same bytes."""
    copy = io.BytesIO()
    with ZipFile(file) as source, ZipFile(copy, "w") as target:
        for name in source.namelist():
            target.writestr(ZipInfo(name), source.read(name), ZIP_DEFLATED)
    return copy.getvalue()
