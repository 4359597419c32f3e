"""What `study` returns."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Generic, TypeVar

from dfmatch._paper.page.page import Page

Frame = TypeVar("Frame")  # The kind that it was called on. A lazy frame gives eager ones.


@dataclass(repr=False, eq=False)
class Study(Generic[Frame]):
    """A whole study. It prints its results, and shows its page in a notebook.

    Attributes:
        matched: The frame with its score and its match columns or weights, unmatched rows included.
        table1: As the verb gives it.
        effects: `outcome`, `analysis` and `measure`, then the columns of `effect`. The analysis is
            `"crude"`, `"matched"`, which is the main one, or `"weighted"`. With weights as the
            design, there is no `"matched"`, and `"weighted"` is the main one. With `arms`,
            `arm` follows `outcome`, and names the one that is compared with the reference.
        other_effects: The same columns. The analysis is `"all"`, for everyone whom the estimand
            names, `"unadjusted"`, or where there are gaps `"complete"`, for complete cases. The
            figures are null where the data cannot tell.
        events: For each `outcome` in time and each `group`: its analysed `people`, their `events`,
            `competing` events and `censored`, their `person_time`, and `median_follow_up`.
        terms: Each `term` that a `model` chose: that of the `"score"`, or of an outcome.
        checks: `check`, `passes` and `text`.
        methods: For the paper, in short paragraphs.
        code: Python that gives the same numbers from a frame `df`.
    """

    matched: Frame
    table1: Frame
    effects: Frame
    other_effects: Frame
    events: Frame
    terms: Frame
    checks: Frame
    methods: str
    code: str
    _summary: str
    _lay_out: Callable[[], Page]

    @cached_property
    def _page(self) -> Page:
        return self._lay_out()

    def save(self, path: str | PathLike[str]) -> Path:
        """Writes a Word file if the name ends in .docx, and else one self-contained HTML file.

        It returns the full path. HTML needs the extra `plot`, and Word the extra `word`.
        """
        return self._page.save(path)

    def _repr_html_(self) -> str | None:
        try:
            return self._page._repr_html_()
        except ImportError:  # A notebook then shows the text.
            return None

    def __repr__(self) -> str:
        return self._summary
