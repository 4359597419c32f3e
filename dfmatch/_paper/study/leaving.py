"""The columns of `exact=` in a study's model of drop-out.

Partners share them at the start, but no longer do once more have left in one stratum than another.
"""

from collections.abc import Hashable
from keyword import iskeyword

import numpy as np

from dfmatch._analysis.diagnostics.leaving import Leaving, find_leaving
from dfmatch._analysis.effect.curved_model import FEWEST_FOR_A_TERM
from dfmatch._analysis.effect.sample import EffectSample
from dfmatch._analysis.effect.spec import Terms
from dfmatch._columns.field import Field
from dfmatch._columns.strata import number_strata
from dfmatch._paper.study.question import Question
from dfmatch._paper.study.steps import Workspace

MOST_LEVELS = 100


def leaving_by_strata(
    question: Question, space: Workspace, sample: EffectSample
) -> tuple[str | list[Hashable], Leaving] | None:
    """If leaving depends on those columns: the terms of its model, and the test of them alone."""
    if not question.exact:
        return None
    scope = space.scope(question.analysed)
    covariates = scope.selection(question.covariates)
    names = [name for name in question.exact if name not in covariates.columns]
    data = scope.backend.collect([scope.backend.field(name, "covariate") for name in names])
    most = min(MOST_LEVELS, sample.people.counts.min(initial=np.inf) / FEWEST_FOR_A_TERM)
    keys: dict[Field, bool] = {
        field: True
        for field, values in data.items()
        if np.count_nonzero(np.bincount(number_strata([values], len(values))[0])) <= most
    }
    leaving = find_leaving(sample, Terms(keys, None), data) if keys else None
    if not (leaving and leaving.depends):
        return None
    leaving = leaving._replace(cause="the strata")
    named = [*covariates.columns, *(field.name for field in keys)]
    if not all(isinstance(name, str) and "`" not in name for name in named):
        return named, leaving  # No formula can name these, so numbers count as amounts.
    start = covariates.formula or " + ".join(map(_quoted, covariates.columns))
    categories = [f"C({_quoted(field.name, in_code=True)})" for field in keys]
    return " + ".join([start, *categories]), leaving


def _quoted(name: Hashable, *, in_code: bool = False) -> str:
    if str(name).isidentifier() and not iskeyword(str(name)):
        return str(name)
    return f"Q({name!r})" if in_code and iskeyword(str(name)) else f"`{name}`"
