"""A page as a Word file, with real tables and captions."""

import io
from typing import Any
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

from docx import Document
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Inches, Pt

from dfmatch._paper.page.document import Checks, Heading, Paragraph, PrintedTable, fit_for_xml
from dfmatch._paper.page.pictures import Picture

_WIDTH, _HEIGHT = 6.9, 8.2  # The most for a table or a picture, in inches.


def word_file(title: str, parts: list[Any]) -> bytes:
    document = Document()
    section, about = document.sections[0], document.core_properties
    section.left_margin = section.right_margin = Inches(0.8)
    about.title, about.author, about.comments = fit_for_xml(title)[:255], "", ""
    document.add_heading(fit_for_xml(title), 0)
    for part in parts:
        if isinstance(part, Heading):
            document.add_heading(fit_for_xml(part.text), 1)
        elif isinstance(part, Paragraph):
            run = document.add_paragraph().add_run(fit_for_xml(part.text))
            run.font.size = Pt(9) if part.is_note else None
        elif isinstance(part, Checks):
            for check in part.listed:
                item = document.add_paragraph(style="List Bullet")
                state = "passes" if check.passes else "needs a look"
                item.add_run(f"{check.title}: {state}. ").bold = True
                item.add_run(fit_for_xml(check.text))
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
    table = document.add_table(0, len(part.header), "Light Shading")
    table.autofit, look = False, table._tbl.tblPr.find(qn("w:tblLook"))
    look.set(qn("w:noHBand"), "1")
    look.set(qn("w:val"), "06A0")  # The same, for older readers: no grey stripes.
    columns = zip(part.header, *(row.cells for row in part.rows), strict=True)
    lengths = [min(max(map(len, column)), 24) + 4 for column in columns]
    for column, length in zip(table.columns, lengths, strict=True):
        column.width = Inches(_WIDTH * length / sum(lengths))
    if part.spans:
        cells, start = _header_cells(table), 0
        for text, width in part.spans:
            merged = cells[start].merge(cells[start + width - 1])
            _write(merged, text, WD_ALIGN_PARAGRAPH.CENTER, is_bold=True)
            start += width
    sides = [WD_ALIGN_PARAGRAPH.LEFT] + [WD_ALIGN_PARAGRAPH.RIGHT] * (len(part.header) - 1)
    for cell, text, side in zip(_header_cells(table), part.header, sides, strict=True):
        _write(cell, text, side, is_bold=True)
    for row in part.rows:
        cells = table.add_row().cells
        for cell, text, side in zip(cells, row.cells, sides, strict=True):
            _write(cell, text, side, is_bold=False)
        cells[0].paragraphs[0].paragraph_format.left_indent = Inches(0.15 * row.is_level)
    document.add_paragraph().paragraph_format.space_after = Pt(0)


def _header_cells(table: Any) -> Any:
    """Of a new row that repeats on each page."""
    row = table.add_row()
    row._tr.get_or_add_trPr().append(OxmlElement("w:tblHeader"))
    return row.cells


def _write(cell: Any, text: str, side: WD_ALIGN_PARAGRAPH, *, is_bold: bool) -> None:
    paragraph = cell.paragraphs[0]
    run, paragraph.alignment = paragraph.add_run(fit_for_xml(text)), side
    run.font.size, run.bold = Pt(8.5), is_bold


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
