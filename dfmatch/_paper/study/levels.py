"""A study's subgroups. Each level has the main model, or if it is too small for that, none."""

from collections.abc import Sequence
from typing import Any

from dfmatch._analysis.subgroups import level_smds
from dfmatch._paper.groups import Groups
from dfmatch._paper.plan import OutcomePlan
from dfmatch._paper.study.outcomes import UNADJUSTED, as_rows
from dfmatch._paper.study.question import Question
from dfmatch._paper.study.steps import Step, Workspace, call

Level = dict[str, Any]  # A row of `subgroups`, and "is_unadjusted".


def subgroup_steps(question: Question, at: int, plan: OutcomePlan, space: Workspace) -> list[Step]:
    """The second, if there is one, is not adjusted."""

    def step(target: str, changes: dict[str, Any]) -> Step:
        arguments = [question.frame.treatment, plan.name, question.subgroups]
        options = {**plan.options, **changes, "too_few": "null"}
        return call(
            f"{target}_{at}{question.suffix}", question.analysed, "subgroups", arguments, options
        )

    def nulls(own: Step) -> int:
        return sum(row["estimate"] is None for row in as_rows(space.run(own).value))

    if not question.subgroups:
        return []
    main, plain = step("subgroups", {}), step("unadjusted_subgroups", UNADJUSTED)
    return [main, plain] if nulls(main) and nulls(plain) < nulls(main) else [main]


def shown_levels(tables: Sequence[Any], smds: dict[tuple[str, str], float]) -> list[Level]:
    if not tables:
        return []
    main, plain = as_rows(tables[0]), as_rows(tables[-1])
    levels: list[Level] = [
        other | {"is_unadjusted": True}
        if own["estimate"] is None and other["estimate"] is not None
        else own | {"is_unadjusted": False}
        for own, other in zip(main, plain, strict=True)
    ]
    tests = {row["variable"]: row["p_interaction"] for row in levels if row["is_unadjusted"]}
    for row in levels:
        row["p_interaction"] = tests.get(row["variable"], row["p_interaction"])
        row["max_smd"] = smds.get((row["variable"], row["level"]))
    return levels


def smds_in_levels(
    question: Question, space: Workspace, groups: Groups
) -> dict[tuple[str, str], float]:
    """The largest among the covariates, whether or not an outcome is adjusted for them."""
    backend, description = space.scope(question.analysed).backend, groups.description
    variables = [backend.field(name, "subgroup") for name in question.subgroups]
    data = {**groups.data, **backend.collect(variables)}
    asked = description.frame.fields, groups.model_terms, description.estimand
    return {
        (str(variable.name), level): smd
        for variable in variables
        for level, smd in level_smds(*asked, data, variable).items()
    }
