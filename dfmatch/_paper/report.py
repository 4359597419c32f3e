"""`report`: the plan and the findings of a frame that the user has matched."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np

from dfmatch._analysis.comparison.labels import LabelMap, check_label_map
from dfmatch._analysis.comparison.quartiles import Medians, find_quartiles, median_names
from dfmatch._analysis.conditional import Conditional
from dfmatch._analysis.conditional_rows import ConditionalFields
from dfmatch._analysis.effect.options import Effect
from dfmatch._analysis.effect.sample import EffectSample
from dfmatch._analysis.effect.spec import EffectSpec
from dfmatch._analysis.effect.table import table_of
from dfmatch._analysis.tables.balance import Balance
from dfmatch._arguments import check_text
from dfmatch._backends.scope import Scope
from dfmatch._columns.missing import with_gap_remedy
from dfmatch._columns.shards import whole_table
from dfmatch._errors import MatchError, Remedies, holding_warnings, pass_on, warn
from dfmatch._paper.findings import Analysis, Findings, OutcomeFindings, as_analysis
from dfmatch._paper.groups import TARGET_GROUPS, Groups, read_groups
from dfmatch._paper.names import Names, name_things
from dfmatch._paper.page.layout import lay_out
from dfmatch._paper.page.page import Page
from dfmatch._paper.plan import TARGETS, USUAL_TITLE, Design, OutcomePlan, Plan
from dfmatch._paper.plots.canvas import require_matplotlib
from dfmatch._paper.words.checks import checks
from dfmatch._paper.words.phrasing import code_key

_FEWER = "Name fewer or coarser covariates, or call effect, which need not adjust."
_JACKKNIFE = "Call effect with errors='jackknife', which holds with few."


class AsMatched(Design):
    """The frame says all that is known of how it was made."""

    def sentences(self, groups: Groups, names: Names) -> Iterator[str]:
        description, (controls, treated) = groups.description, groups.counts[1]
        frame, kind = description.frame, description.kind
        sizes = (
            f"{treated:,.0f} people ({names.groups[1]}) with {controls:,.0f} ({names.groups[0]})"
        )
        sets = np.count_nonzero(np.bincount(frame.sets[0][frame.is_matched]))
        if kind.has_cases:
            yield (
                f"We compared {sizes} in {sets:,} risk sets. Each set's controls were still at "
                "risk at its time, and a person could be in several sets."
            )
        else:
            how = f"matched in {sets:,} {'sets' if kind.has_sets else 'classes'}"
            how = f"{how}, with replacement" if kind.repeats_people else how
            is_part = groups.dropped[TARGET_GROUPS[description.estimand]].any()
            yield (
                f"The treatment was {names.of(frame.fields.treatment.name)}. We compared {sizes}, "
                f"{'by weighting' if kind.is_weighted else how}, to estimate "
                f"{TARGETS[description.estimand]}"
                f"{f', among those who were {kind.participle}' if is_part else ''}."
            )
        yield from groups.of_sampling_weights(names, "The tables and the estimates")
        yield f"We checked the balance of {groups.listed_terms(names)}."

    def advice(self, groups: Groups) -> Mapping[str, str]:
        first = "or add terms to the score. Do so before you look at the outcome."
        shared = {
            "Overlap": "Leave them out with trim first, and say so.",
            "Curves": "Fit the score with curves=True, or add that term to it.",
            "Drift": "Say so, and give the estimate with weights beside it, which drops no one.",
            "Gaps": "Fill them with impute, or use study with missing='impute'.",
            "Drop-out": "Call effect with the covariates as dropout=, or use study.",
            "Proportional hazards": "Compare the risks by some time, with horizon=.",
        }
        if groups.description.kind.is_weighted:
            return shared | {
                "Who was dropped": "Say so.",
                "Balance": f"Pass the covariates to weight as balance=, {first}",
                "Effective size": "Pool strata, trim the scores, or weight with estimand='ATO'.",
                "Score gap": "Pass the score to weight in balance=, or use estimand='ATO'.",
            }
        return shared | {
            "Who was dropped": "Say so, or keep more of them with replace=True or full.",
            "Balance": f"Pass the covariates to optimal as balance=, {first}",
            "Effective size": "Pool strata, trim the scores, or match without replacement.",
            "Score gap": "Use optimal with a penalty, a narrower caliper, or more classes.",
        }

    @property
    def remedies(self) -> Remedies:
        return {
            "many terms": _FEWER,
            "outcome separation": _FEWER,
            "no events": "Report the counts, or call effect with measure='difference' alone.",
            "few clusters": _JACKKNIFE,
            "heavy sets": _JACKKNIFE,
        }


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
    median: Medians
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
        scope.local("report")
        plan = self._plan(scope)
        findings = self._findings(scope, plan)
        return lay_out(plan, findings, checks(plan, findings))

    def _plan(self, scope: Scope) -> Plan:
        balance, kind = self.balance, self.balance.matched.fields(scope).kind
        for role, name in (("outcome", self.outcome), ("time", self.time)):
            if name is not None and name in scope.selection(balance.covariates).columns:
                raise MatchError(f"{role} column {name!r} is in the covariates. Leave it out.")
        passed = "measure", "time", "horizon", "event", "censored", "cluster"
        options = {name: getattr(self, name) for name in passed} | {
            "adjust": balance.covariates if self.time is None or self.horizon is not None else None,
            "estimand": balance.estimand,
            "missing": "skip_sets" if balance.missing == "skip" else balance.missing,
        }
        title = f"A {kind.participle} study" if self.title == USUAL_TITLE else self.title
        outcomes = () if self.outcome is None else (OutcomePlan(self.outcome, options),)
        return Plan(title, AsMatched(), outcomes)

    def _findings(self, scope: Scope, plan: Plan) -> Findings:
        with holding_warnings() as concerns:
            effects = [outcome.effect(self.balance.matched) for outcome in plan.outcomes]
            specs = [effect.spec(scope) for effect in effects]
            more = [field for spec in specs for field in spec.reading.fields]
            groups = read_groups(scope, self.balance, self.score, more)
            outcomes = [
                self._outcome(groups, *own)
                for own in zip(plan.outcomes, effects, specs, strict=True)
            ]
        event = f"{self.balance.matched.prefix}event"
        is_cohort = self.time is not None or event in scope.backend.names
        treated = "Cases" if groups.description.kind.has_cases and not is_cohort else "Treated"
        others = self.outcome, self.time, self.cluster, self.balance.matched.sampling_weights
        codes = [code_key(own.plan.name, code) for own in outcomes for code in own.codes]
        names = name_things(groups.description, self.labels, [*others, self.score, *codes], treated)
        medians = find_quartiles(groups.description, median_names(self.median))
        return Findings(groups, names, medians, outcomes, pass_on(concerns, plan.design.remedies))

    def _outcome(
        self, groups: Groups, plan: OutcomePlan, effect: Effect, spec: EffectSpec
    ) -> OutcomeFindings:
        remedy = "Pass missing='indicate', which leaves out only the sets that lack the outcome."
        with with_gap_remedy(remedy):
            sample = EffectSample(spec, whole_table(groups.data))
        table, kind = table_of(sample), spec.fields.kind
        rows = table["row"].to_numpy() if spec.fields.keys else np.zeros(table.height, np.int64)
        named = zip(table.to_dicts(), groups.description.stratum_names(rows), strict=True)
        main = [as_analysis(kind.participle, row, stratum) for row, stratum in named]
        is_case_control = kind.has_cases and not (spec.time or spec.fields.keys)
        within_sets = self._within_sets(spec, groups) if is_case_control else None
        plan = replace(plan, leaving=groups.leaving(sample))
        return OutcomeFindings(plan, effect, sample, main, within_sets=within_sets)

    def _within_sets(self, spec: EffectSpec, groups: Groups) -> Analysis | None:
        """In a case-control study, the "outcome" is the exposure."""
        options = Conditional(
            outcome=spec.fields.treatment.name,
            terms=[spec.outcome.name],
            time=None,
            level=0.95,
            imputations=None,
            missing="skip",
            prefix=self.balance.matched.prefix,
        )
        fields = ConditionalFields(spec.fields, {spec.outcome: False}, None, None, True)
        try:
            return as_analysis("conditional", options.table(fields, groups.data).row(0, named=True))
        except MatchError as error:
            warn("no estimate", str(error), "")
            return None
