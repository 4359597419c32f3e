"""Users' text in a page's figures: its length, and fonts that have its letters."""

import textwrap
import unicodedata
from collections.abc import Iterable
from functools import cache

from dfmatch._paper.page.document import fit_for_xml


def lettered(text: str, width: int, most_lines: int = 3) -> str:
    """On a few short lines. The tables have it whole, so a figure may leave out its middle."""
    text = fit_for_xml(text)
    if any(unicodedata.east_asian_width(letter) in "WF" for letter in text):
        width = width * 3 // 5
    lines = textwrap.wrap(text, width, drop_whitespace=True) or [""]
    if len(lines) > most_lines:
        lines[most_lines - 1 :] = ["\N{HORIZONTAL ELLIPSIS}" + text[1 - width :]]
    return "\n".join(lines)


def fonts_for(texts: Iterable[str]) -> tuple[list[str], set[str]]:
    """The families that have what matplotlib's own lacks, and the letters that it cannot draw."""
    from matplotlib import __version_info__, font_manager

    letters = {letter for text in texts for letter in text if letter > "~"}
    lacking, families = letters - _letters(font_manager.findfont(font_manager.FontProperties())), []
    fonts = sorted((font.name, font.fname) for font in font_manager.fontManager.ttflist)
    for family, file in fonts:
        # That one has a box for every letter.
        if lacking and not family.startswith("Last Resort") and lacking & _letters(file):
            families.append(family)
            lacking -= _letters(file)
    if __version_info__ < (3, 11):  # It would write them unjoined, and from the left.
        lacking |= {
            letter for letter in letters if unicodedata.bidirectional(letter) in ("R", "AL")
        }
    return families, lacking


@cache
def _letters(file: str) -> frozenset[str]:
    from matplotlib.ft2font import FT2Font

    try:
        return frozenset(map(chr, FT2Font(file).get_charmap()))
    except (OSError, RuntimeError):  # The list of fonts can be older than the files.
        return frozenset()
