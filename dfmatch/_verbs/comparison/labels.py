"""The argument `labels`: what a table or picture calls each covariate."""

from collections.abc import Mapping, Sequence
from typing import Any

from dfmatch._errors import MatchError
from dfmatch._verbs.comparison.covariate_balance import CovariateBalance

LabelMap = Mapping[Any, str] | None


def check_label_map(labels: object) -> None:
    if labels is not None and not (
        isinstance(labels, Mapping) and all(isinstance(label, str) for label in labels.values())
    ):
        raise MatchError(f"labels must map names to text, as {{'wt': 'Weight'}}, not {labels!r}.")


def labelled(covariates: Sequence[CovariateBalance], labels: LabelMap) -> list[str]:
    """A key is a column, a formula's term, or one level, as "sex=1"."""
    given = {str(name): label for name, label in (labels or {}).items()}
    known = {name for covariate in covariates for name in (covariate.column, covariate.name)}
    for name in sorted(given.keys() - known) if covariates else ():
        raise MatchError(
            f"labels names {name!r}, which is not among the covariates. Mend its spelling, or "
            "leave it out."
        )
    return [
        given.get(
            covariate.name,
            covariate._replace(column=given.get(covariate.column, covariate.column)).name,
        )
        for covariate in covariates
    ]
