"""The argument `labels`: what a table or picture calls each covariate."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from dfmatch._analysis.comparison.covariate_balance import CovariateBalance
from dfmatch._errors import MatchError

LabelMap = Mapping[Any, str] | None


def check_label_map(labels: object) -> None:
    if labels is not None and not (
        isinstance(labels, Mapping) and all(isinstance(label, str) for label in labels.values())
    ):
        raise MatchError(f"labels must map names to text, as {{'wt': 'Weight'}}, not {labels!r}.")


def given_labels(labels: LabelMap, known: Collection[str], kind: str) -> dict[str, str]:
    given = {str(name): label for name, label in (labels or {}).items()}
    for name in sorted(given.keys() - known) if known else ():
        raise MatchError(
            f"labels names {name!r}, which is not among {kind}. Mend its spelling, or leave it out."
        )
    return given


def labelled(covariates: Sequence[CovariateBalance], labels: LabelMap) -> list[str]:
    """A key is a column, a formula's term, or one level, as "sex=1"."""
    known = {name for covariate in covariates for name in (covariate.column, covariate.name)}
    given = given_labels(labels, known, "the covariates")
    return [
        given.get(
            covariate.name,
            covariate._replace(column=given.get(covariate.column, covariate.column)).name,
        )
        for covariate in covariates
    ]
