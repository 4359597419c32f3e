"""`study`: arguments, plan, findings, words."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd
import polars as pl

from dfmatch._analysis.effect.spec import COLUMNS
from dfmatch._backends.scope import Scope
from dfmatch._backends.shapes import Schema
from dfmatch._errors import MatchError, holding_warnings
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
CHECKS: Schema = {"check": pl.String(), "passes": pl.Boolean(), "text": pl.String()}


@dataclass
class OneCall:
    question: Question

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
        effects = [
            (str(outcome.plan.name), analysis.name, outcome.spec.measure_name, *analysis[2:7])
            for outcome in findings.outcomes
            for analysis in outcome.analyses
        ]
        matched = space.variables["matched"]
        return Study(
            matched,
            space.variables["table1"],
            _table(matched, EFFECTS, effects),
            _table(matched, CHECKS, [(c.title, bool(c.passes), c.text) for c in listed]),
            methods(plan, findings),
            as_code(run.steps),
            summary(findings, listed),
            partial(lay_out, plan, findings, listed),
        )


def _table(like: Any, schema: Schema, rows: list[tuple[Any, ...]]) -> Any:
    columns = {name: [row[at] for row in rows] for at, name in enumerate(schema)}
    table = pl.DataFrame(columns, schema)
    if isinstance(like, pl.DataFrame):
        return table
    return pd.DataFrame({column.name: column.to_pandas() for column in table})
