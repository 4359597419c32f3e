"""An outcome of codes or labels: the event of interest, censoring, and competing events."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from dfmatch._arguments import is_number
from dfmatch._columns.field import Field, is_text
from dfmatch._columns.missing import Gaps
from dfmatch._columns.numbers import check_numeric, read_finite
from dfmatch._errors import MatchError
from dfmatch._types import Floats, Mask


@dataclass(frozen=True)
class EventCodes:
    outcome: Field
    event: Any
    censored: Any  # None if no one is.

    def __post_init__(self) -> None:
        has_labels = is_text(self.outcome.dtype)
        if not has_labels:
            check_numeric(self.outcome)
        for name, code in (("event", self.event), ("censored", self.censored)):
            is_numeric = is_number(code) or isinstance(code, bool | np.bool_)
            if code is not None and not (isinstance(code, str) if has_labels else is_numeric):
                raise MatchError(
                    f"{name}={code!r} cannot be a value of {self.outcome}, which holds "
                    f"{'text' if has_labels else 'numbers'}. Pass one of its values as {name}=."
                )
        if self.event == self.censored:
            raise MatchError(f"event= and censored= are both {self.event!r}. Pass two codes.")

    def read(self, values: pl.Series, gaps: Gaps, among: Mask) -> tuple[Floats, Mask]:
        """1 for the event of interest, and which rows had a competing one."""
        if is_text(values.dtype):
            labels = values.cast(pl.String).fill_null("")
            is_blank = (labels.str.strip_chars() == "").to_numpy()
            gaps.add(self.outcome, is_blank, among)
            is_event = (labels == self.event).to_numpy()
            is_censored = labels.eq_missing(self.censored).to_numpy()
        else:
            codes = read_finite(self.outcome, values, gaps, among)
            is_event, is_censored = codes == self.event, codes == self.censored
        return is_event * 1.0, ~(is_event | is_censored)

    def check_counts(self, events: float, competing: float, rows: float) -> None:
        if rows and not events:
            raise MatchError(
                f"event={self.event!r} never occurs in the matched rows of {self.outcome}. Pass "
                "the code or label of the event, as that column has it."
            )
        if competing and events + competing == rows and self.censored is not None:
            raise MatchError(
                f"censored={self.censored!r} never occurs in the matched rows of {self.outcome}, "
                f"so {competing:,.0f} rows would count as competing events. Pass the code of the "
                "censored, or censored=None if there are none."
            )
