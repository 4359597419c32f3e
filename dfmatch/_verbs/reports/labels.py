"""The argument `labels`: what a table or picture calls each covariate."""

from collections.abc import Mapping, Sequence
from typing import Any

from dfmatch._errors import MatchError
from dfmatch._verbs.reports.lines import Line

LabelMap = Mapping[Any, str] | None


def check_label_map(labels: object) -> None:
    if labels is not None and not (
        isinstance(labels, Mapping) and all(isinstance(own, str) for own in labels.values())
    ):
        raise MatchError(f"labels must map names to text, as {{'wt': 'Weight'}}, not {labels!r}.")


def labelled(lines: Sequence[Line], labels: LabelMap) -> list[str]:
    """A key is a column, a formula's term, or one level, as "sex=1"."""
    given = {str(name): label for name, label in (labels or {}).items()}
    known = {name for line in lines for name in (line.column, line.name)}
    for name in sorted(given.keys() - known) if lines else ():
        raise MatchError(
            f"labels names {name!r}, which is not among the covariates. Mend its spelling, or "
            "leave it out."
        )
    return [
        given.get(line.name, line._replace(column=given.get(line.column, line.column)).name)
        for line in lines
    ]
