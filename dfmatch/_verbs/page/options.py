"""The arguments of `report`, and the figures that its page needs."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np

from dfmatch._arguments import check_text
from dfmatch._columns.field import Data, Field, is_time
from dfmatch._columns.shards import whole_table
from dfmatch._columns.times import DAY, read_amounts
from dfmatch._errors import MatchError, hearing_warnings
from dfmatch._types import Floats
from dfmatch._verbs.comparison.description import Describer, Description
from dfmatch._verbs.comparison.labels import LabelMap, check_label_map, labelled
from dfmatch._verbs.figures import as_p_value, rounding_error
from dfmatch._verbs.page.checks import Check, checks
from dfmatch._verbs.page.rendering import Page, picture, render
from dfmatch._verbs.plots.balance import draw_love
from dfmatch._verbs.plots.canvas import require_extra, require_matplotlib
from dfmatch._verbs.plots.distributions import draw_histograms
from dfmatch._verbs.reports.balance import Balance
from dfmatch._verbs.reports.effect.options import Effect
from dfmatch._verbs.reports.effect.spec import EffectSpec
from dfmatch._verbs.reports.effect.table import effect_table
from dfmatch._verbs.reports.table1 import table_rows
from dfmatch._verbs.scope import Scope

MOST_TABLE_ROWS = 5_000


@dataclass(kw_only=True)
class ReportPage:
    balance: Balance
    score: Hashable | None
    outcome: Hashable | None
    measure: str
    time: Hashable | None
    horizon: float | timedelta | None
    event: object
    censored: object
    cluster: Hashable | None
    labels: LabelMap
    title: str

    def __post_init__(self) -> None:
        check_label_map(self.labels)
        check_text("title", self.title)
        asked = self.measure, self.time, self.horizon, self.event, self.censored, self.cluster
        if self.outcome is None and asked != ("difference", None, None, None, 0, None):
            raise MatchError(
                "measure=, time=, horizon=, event= and cluster= are about the effect. Pass "
                "outcome= too."
            )
        if isinstance(self.balance.covariates, Iterator):
            self.balance.covariates = list(self.balance.covariates)  # It is read twice.

    def run(self, scope: Scope) -> Page:
        require_matplotlib()
        require_extra("jinja2")
        backend = scope.local("report")
        self.balance.matched.fields(scope)  # It must have been matched.
        with hearing_warnings() as early:
            describer, effect = self.balance.describer(scope), self._effect()
            spec = effect.spec(scope) if effect else None
        score, earlier = self._score_fields(scope, describer)
        more = [*score, *(spec.reading.fields if spec else ())]
        data = describer.collect(backend, more, earlier)
        with hearing_warnings() as warnings:
            found = describer.describe(whole_table(data))
            _check_size(found)
            effects = self._effects(spec, found, data) if spec else []
        scores = _scores(describer, [*score, *earlier], data) if score else None
        names = labelled(found.covariates, self.labels)
        strata = found.stratum_names(found.first_rows)
        heard = [
            Check("A warning", False, text[0].upper() + text[1:], "")
            for text in dict.fromkeys(early + warnings)
        ]
        overlap = None
        has_before = found.phases.has_before and bool(earlier or not describer.before)
        if scores is not None:
            label = f"{self.score}{', in days' * is_time(score[0].dtype)}"
            phases = found.phases._replace(has_before=has_before)
            overlap = picture(lambda ax: draw_histograms(scores, phases, label, 40, True, ax))
        return render(
            [*checks(found, names, strata, scores, describer.formula), *heard],
            title="A weighted study"
            if found.is_weighted and self.title == "A matched study"
            else self.title,
            is_weighted=found.is_weighted,
            treatment=str(self.balance.matched.treatment),
            estimand=found.estimand,
            strata=strata,
            phases=found.phases,
            overlap=overlap,
            overlap_has_before=has_before,
            tables=table_rows(found, self.labels, is_matched=True),
            love=picture(lambda ax: draw_love(found, names, ax, True)),
            outcome=str(self.outcome),
            measure=effect.measure_title if effect else "",
            is_adjusted=bool(spec and spec.covariates),
            missing=self.balance.missing,
            effects=effects,
        )

    def _effect(self) -> Effect | None:
        if self.outcome is None:
            return None
        return Effect(
            matched=self.balance.matched,
            outcome=self.outcome,
            measure=self.measure,
            adjust=self.balance.covariates
            if self.time is None or self.horizon is not None
            else None,
            time=self.time,
            horizon=self.horizon,
            event=self.event,
            censored=self.censored,
            cluster=self.cluster,
            estimand=self.balance.estimand,
            details=True,
            missing="skip_sets" if self.balance.missing == "skip" else self.balance.missing,
            verb="report",
        )

    def _score_fields(self, scope: Scope, describer: Describer) -> tuple[list[Field], list[Field]]:
        """In the matched frame, and in `before` if that was scored."""
        if self.score is None:
            return [], []
        before = describer.before
        is_scored = before and self.score in before.backend.names
        earlier = (
            [Scope(before.backend).amounts(self.score, "score")] if before and is_scored else []
        )
        return [scope.amounts(self.score, "score")], earlier

    def _effects(self, spec: EffectSpec, found: Description, data: Data) -> list[dict[str, Any]]:
        table = effect_table(spec, whole_table(data))
        rows = table["row"].to_numpy() if spec.fields.keys else np.zeros(table.height, np.int64)
        names = found.stratum_names(rows)
        is_ratio, effects = bool(spec.measure.as_risk_ratio), table.to_dicts()
        for row, name in zip(effects, names, strict=True):
            error = rounding_error(row["estimate"], row["std_error"], is_ratio)
            row.update(stratum=name, error=error, p=as_p_value(row["p_value"]))
        return effects


def _check_size(found: Description) -> None:
    rows = (len(found.covariates) + 2) * len(found.first_rows)
    if rows > MOST_TABLE_ROWS:
        raise MatchError(
            f"the page's Table 1 would have {rows:,} rows, above {MOST_TABLE_ROWS:,}. Report "
            "without group_by, or leave out a category with many levels. table1 has no limit."
        )


def _scores(describer: Describer, fields: list[Field], data: Data) -> Floats:
    """By the positions of a comparison. NaN where there is none."""
    parts = [
        read_amounts(field, data[field]) / (DAY if is_time(field.dtype) else 1) for field in fields
    ]
    if describer.before and len(parts) == 1:
        parts.append(np.full(len(data[describer.before.treatment]), np.nan))
    scores = np.concatenate(parts)
    return np.where(np.isfinite(scores), scores, np.nan)
