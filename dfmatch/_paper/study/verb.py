"""`study`: arguments, plan, findings, words."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd
import polars as pl

from dfmatch._analysis.effect.spec import COLUMNS
from dfmatch._analysis.effect.term_search import sharing_searches
from dfmatch._analysis.tables.events import FIGURES
from dfmatch._backends.scope import Scope
from dfmatch._backends.shapes import Schema
from dfmatch._errors import MatchError, holding_warnings
from dfmatch._paper.findings import group_events
from dfmatch._paper.page.layout import lay_out
from dfmatch._paper.study.planning import make_plan
from dfmatch._paper.study.question import Question
from dfmatch._paper.study.result import Study
from dfmatch._paper.study.running import Run
from dfmatch._paper.study.steps import Workspace, as_code
from dfmatch._paper.words.checks import checks
from dfmatch._paper.words.methods import methods
from dfmatch._paper.words.results import summary
from dfmatch._progress import stage

EFFECTS: Schema = {**dict.fromkeys(("outcome", "analysis", "measure"), pl.String()), **COLUMNS}
TERMS: Schema = dict.fromkeys(("model", "term"), pl.String())
CHECKS: Schema = {"check": pl.String(), "passes": pl.Boolean(), "text": pl.String()}


@dataclass
class OneCall:
    question: Question

    @sharing_searches()
    def run(self, scope: Scope) -> Study[Any]:
        scope.local("study")
        if scope.key_names:
            raise MatchError("study cannot follow group_by. Pass its keys as exact= or subgroups=.")
        space = Workspace(scope.backend.frame)
        with holding_warnings():  # The plan's own steps give them.
            plan, groups = make_plan(self.question.checked(scope), space)
        run = Run(plan, space, groups)
        findings = run.findings()
        with stage("checking"), holding_warnings():
            listed = checks(plan, findings)
        matched = space.variables["matched"]
        treatment, arms = groups.description.frame.fields.treatment.dtype, self.question.arms
        arms = tuple(map(int, arms)) if treatment.is_integer() else arms  # 1.0 may name the arm 1.
        schema = {"outcome": pl.String(), "arm": treatment, **EFFECTS} if arms else EFFECTS
        rows = [
            ((str(own.plan.name), *arms[at : at + 1]), own.spec.measure_name, own)
            for measure in findings.measures
            for at, (_, own) in enumerate(measure, 1)
        ]
        effects = [(*y, a.name, measure, *a[2:7]) for y, measure, own in rows for a in own.analyses]
        others = [
            (*y, a.name, measure, *a[2:7]) for y, measure, own in rows for a, *_ in own.further
        ]
        terms = [("score" if y is None else str(y), term) for y, term in findings.terms]
        events = [
            (str(own[0].plan.name), *row) for own in findings.followed for row in group_events(own)
        ]
        return Study(
            matched=matched,
            table1=space.variables["table1"],
            effects=_table(matched, schema, effects),
            other_effects=_table(matched, schema, others),
            events=_table(matched, {"outcome": pl.String(), "group": treatment, **FIGURES}, events),
            terms=_table(matched, TERMS, terms),
            checks=_table(matched, CHECKS, [(c.title, bool(c.passes), c.text) for c in listed]),
            methods="\n\n".join(methods(plan, findings)),
            code=as_code(run.steps),
            _summary=summary(findings, listed),
            _lay_out=partial(lay_out, plan, findings, listed),
        )


def _table(like: Any, schema: Schema, rows: list[tuple[Any, ...]]) -> Any:
    columns = {name: [row[at] for row in rows] for at, name in enumerate(schema)}
    table = pl.DataFrame(columns, schema)
    if isinstance(like, pl.DataFrame):
        return table
    return pd.DataFrame({column.name: column.to_pandas() for column in table})
