"""Runs calls of the verbs, and writes each one down as Python that would do the same."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import astuple
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd
import polars as pl

from dfmatch._calipers import SD
from dfmatch._columns.field import nameless

_LONGEST_LINE = 100


class Script:
    """`frames` has each variable of the code. The user's frame is `df`."""

    def __init__(self, frame: Any) -> None:
        self.frames: dict[str, Any] = {"df": frame}
        self.lines = list[str]()
        if isinstance(frame, pl.LazyFrame):
            self.frames["df"], self.lines = frame.collect(), ["df = df.collect()"]

    def define(self, name: str, value: object) -> None:
        """Later calls that are given this very object use its name."""
        self.lines.append(f"{name} = {_literal(value)}")
        self.frames[name] = value

    def drop_empty_rows(self, positions: list[int]) -> int:
        frame = self.frames["df"]
        if isinstance(frame, pl.DataFrame):
            is_kept = np.any(
                [nameless(frame.to_series(at)).is_not_null() for at in positions], axis=0
            )
            line = f"df = df.filter(pl.any_horizontal(pl.nth({positions}).is_not_null()))"
        else:
            is_kept = frame.iloc[:, positions].notna().any(axis=1).to_numpy()
            line = f"df = df[df.iloc[:, {positions}].notna().any(axis=1)]"
        if not is_kept.all():
            self.frames["df"] = (
                frame.filter(is_kept) if isinstance(frame, pl.DataFrame) else frame[is_kept]
            )
            self.lines.append(line)
        return int(np.count_nonzero(~is_kept))

    def call(
        self,
        target: str,
        source: str,
        verb: str,
        arguments: Sequence[object],
        options: Mapping[str, object],
        keys: Sequence[Hashable] = (),
    ) -> Any:
        """Options of None are left out, but for `censored`, where that has a meaning."""
        options = {k: v for k, v in options.items() if v is not None or k == "censored"}
        verbs = self.frames[source].match
        found = getattr(verbs.group_by(list(keys)) if keys else verbs, verb)(*arguments, **options)
        self.frames[target] = found
        texts = [*map(self._text, arguments), *(f"{k}={self._text(v)}" for k, v in options.items())]
        strata = (f".group_by({_literal(list(keys))})") if (keys) else ""
        start = f"{target} = {source}.match{strata}.{verb}("
        line = f"{start}{', '.join(texts)})"
        wrapped = start + "".join(f"\n    {text}," for text in texts) + "\n)"
        self.lines.append(line if len(line) <= _LONGEST_LINE else wrapped)
        return found

    def _text(self, value: object) -> str:
        names = [name for name, known in self.frames.items() if known is value]
        return names[0] if names else _literal(value)

    @property
    def code(self) -> str:
        body = "\n".join(self.lines)
        modules = {"datetime.timedelta(": "import datetime", "pl.nth(": "import polars as pl"}
        imports = [line for mark, line in modules.items() if mark in body]
        return "\n".join([*imports, "import dfmatch", "", body, ""])


def _literal(value: object) -> str:
    if isinstance(value, list | tuple):
        items = ", ".join(map(_literal, value))
        return f"[{items}]" if isinstance(value, list) else f"({items}{',' * (len(value) == 1)})"
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_literal(k)}: {_literal(v)}" for k, v in value.items()) + "}"
    if isinstance(value, timedelta | np.timedelta64):
        return repr(pd.Timedelta(value).to_pytimedelta())
    if isinstance(value, pd.Interval):
        return repr(str(value))
    if isinstance(value, SD):
        return f"dfmatch.SD({astuple(value)[0]!r})"
    return repr(value.item() if isinstance(value, np.generic) else value)
