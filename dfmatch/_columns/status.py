"""A column that says how each row's follow-up ended: by the event, by another, or by censoring."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from dfmatch._arguments import as_names, is_number
from dfmatch._columns.covariates import read_labels
from dfmatch._columns.field import Field, is_text
from dfmatch._columns.fill_codes import is_fill_code
from dfmatch._columns.missing import Gaps
from dfmatch._columns.numbers import as_held, check_numeric, read_finite
from dfmatch._columns.text import check_spellings, is_blank
from dfmatch._errors import MatchError, warn
from dfmatch._types import Floats, Mask

Code = float | str
_SOUNDS_CENSORED = re.compile(
    r"\b(lost|loss to|ltfu?|lfu|censor\w*|withdr[ae]w\w*|drop(ped)? ?outs?|e?migrat\w*|moved"
    r"|left (the )?study|disenrol\w*|alive|living|end of|unknown|missing|no event|event free)\b"
)
_MOST_CODES = 5  # A count with more distinct values than this is no status.
_SURELY_SEEN = 10  # Rows. A value that is expected this often is absent once in 20,000 studies.


class Endings(NamedTuple):
    """Of each row."""

    events: Floats  # 1 for the event of interest.
    is_competing: Mask


def censoring_codes(censored: object) -> tuple[Any, ...]:
    return () if censored is None else tuple(as_names(censored))


def check_codes(field: Field, argument: str, codes: tuple[Any, ...]) -> None:
    has_labels = is_text(field.dtype)
    if not has_labels:
        check_numeric(field)
    for code in codes:
        is_numeric = is_number(code) or isinstance(code, bool | np.bool_)
        if not (isinstance(code, str) if has_labels else is_numeric):
            raise MatchError(
                f"{argument}={code!r} cannot be a value of {field}, which holds "
                f"{'text' if has_labels else 'numbers'}. Pass one of its values as {argument}=."
            )


def is_among(field: Field, numbers: Floats, codes: tuple[Any, ...]) -> Mask:
    return np.isin(numbers, as_held(field, codes))


@dataclass(frozen=True)
class Status:
    """Any value that is neither the `event` nor `censored` is a competing event."""

    field: Field
    event: Any
    censored: tuple[Any, ...]
    is_followed_up: bool = False  # As `follow_up` writes it, 0 is censoring whatever else is.

    def __post_init__(self) -> None:
        check_codes(self.field, "event", (self.event,))
        check_codes(self.field, "censored", self.censored)
        if self.event in self.censored:
            raise MatchError(f"event= and censored= are both {self.event!r}. Pass two codes.")
        if self.is_followed_up and self.event == 0:
            raise MatchError(
                f"event=0 cannot be read from {self.field}, where follow_up writes 0 for those "
                "whom it censors. Give the event another code before follow_up."
            )

    @property
    def _censoring(self) -> tuple[Any, ...]:
        return (*self.censored, 0) if self.is_followed_up else self.censored

    def read(self, values: pl.Series, gaps: Gaps, among: Mask) -> Endings:
        if is_text(values.dtype):
            labels = read_labels(values)
            levels = np.array([*labels.levels, ""], object)  # The last is for a null.
            is_gap, is_event, is_censored = (
                np.array(list(map(holds, levels)), bool)[labels.codes]
                for holds in (is_blank, self.event.__eq__, self._censoring.__contains__)
            )
            gaps.add(self.field, is_gap, among)
        else:
            numbers = read_finite(self.field, values, gaps, among)
            is_event = is_among(self.field, numbers, (self.event,))
            is_censored = is_among(self.field, numbers, self._censoring)
        return Endings(is_event * 1.0, ~(is_event | is_censored))

    def tally(self, values: pl.Series) -> dict[Code, int]:
        """The rows of each value. There are no gaps."""
        if is_text(values.dtype):
            labels = read_labels(values)
            counts = np.bincount(labels.codes, minlength=len(labels.levels)).tolist()
            return {level: n for level, n in zip(labels.levels, counts, strict=True) if n}
        codes, rows = np.unique(read_finite(self.field, values, Gaps("skip")), return_counts=True)
        return dict(zip(codes.tolist(), rows.tolist(), strict=True))

    def competing(self, tally: Mapping[Code, int]) -> dict[Code, int]:
        named = self._held((self.event, *self._censoring))
        return {code: tally[code] for code in sorted(tally) if code not in named}

    def check(self, tally: Mapping[Code, int]) -> None:
        """`tally` is of the rows that are analysed."""
        competing = self.competing(tally)
        if is_text(self.field.dtype):
            named = [self.event, *self.censored]
            check_spellings(self.field, list(map(str, competing)), named)
        if tally and self._held((self.event,))[0] not in tally:
            raise MatchError(
                f"event={self.event!r} never occurs in the matched rows of {self.field}. Pass "
                "the code or label of the event, as that column has it."
            )
        if competing and self.censored and tally.keys().isdisjoint(self._held(self._censoring)):
            given = self.censored[0] if len(self.censored) == 1 else list(self.censored)
            raise MatchError(
                f"censored={given!r} never occurs in the matched rows of {self.field}, "
                f"so {sum(competing.values()):,} rows would count as competing events. Pass the "
                "code of the censored, or censored=None if there are none."
            )
        doubtful = [code for code in competing if _may_not_be_an_event(code, tally)]
        if doubtful:
            rows, censored = sum(competing[code] for code in doubtful), [*self.censored, *doubtful]
            warn(
                "competing events",
                f"{self.field} has {spelt(doubtful)} in {rows:,} rows, which count as competing "
                "events: they can never have the event afterwards.",
                f"If they only left the study, pass censored=[{spelt(censored)}]. If their "
                "status is not known, make it a missing value.",
            )

    def _held(self, codes: tuple[Any, ...]) -> list[Code]:
        return list(codes) if is_text(self.field.dtype) else as_held(self.field, codes).tolist()


def spelt(codes: list[Any]) -> str:
    return ", ".join(repr(code) if isinstance(code, str) else f"{code:g}" for code in codes)


def _may_not_be_an_event(code: Code, tally: Mapping[Code, int]) -> bool:
    if isinstance(code, str):
        words = re.sub(r"[\W_]+", " ", code.lower())
        is_death = re.search(r"\b(death|died|dead|cause)", words)
        return bool(_SOUNDS_CENSORED.search(words) and not is_death)
    return code < 0 or (bool(is_fill_code(code)) and code - 1 not in tally)


def tally_counts(counts: Floats) -> Floats:
    """The rows with 0, 1, and so on up to 100 or more events."""
    return np.bincount(np.minimum(counts, 100).astype(np.int64), minlength=101).astype(np.float64)


def warn_if_codes_are_counted(field: Field, rows: Floats) -> None:
    """`rows` is from `tally_counts`. Real counts thin out at both ends, and codes stop short.

    Among Poisson counts, f(k - 1) f(k + 1) = f(k)^2 k / (k + 1), for the rows f(k) with k events.
    """
    seen = np.flatnonzero(rows)
    if not 1 < len(seen) <= _MOST_CODES:
        return
    low, high = int(seen[0]), int(seen[-1])
    above = rows[high] ** 2 / (rows[high - 1] + 1) * high / (high + 1)
    below = rows[low] ** 2 / (rows[low + 1] + 1) * low / (low + 1)
    if max(above, below) >= _SURELY_SEEN:
        warn(
            "counted codes",
            f"{field} has only the values {spelt(seen.tolist())}, as a status does, and each is "
            "counted as that many events.",
            "If they are codes, pass event= and censored=.",
        )
