"""An effect in each level of some columns, and whether it differs between them."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
import polars as pl

from dfmatch._analysis.comparison.description import Describer
from dfmatch._analysis.effect.interaction import interaction_tests
from dfmatch._analysis.effect.options import Effect
from dfmatch._analysis.effect.sample import EffectSample
from dfmatch._analysis.effect.spec import EffectSpec, Terms
from dfmatch._analysis.effect.table import effect_columns, estimates, last_columns, pooled
from dfmatch._analysis.matched.imputations import find_copies
from dfmatch._analysis.matched.rows import MatchedFields
from dfmatch._arguments import as_names, check_choice
from dfmatch._backends.scope import Scope
from dfmatch._backends.shapes import Report, Schema, report_table
from dfmatch._columns.covariates import as_levels, level_text
from dfmatch._columns.field import Data, Field, check_distinct
from dfmatch._columns.missing import Gaps
from dfmatch._columns.shards import whole_table
from dfmatch._columns.strata import add_key_gaps, strata_of_rows
from dfmatch._errors import MatchError, holding_warnings, pass_on
from dfmatch._progress import counted
from dfmatch._statistics.pooling import Copies
from dfmatch._types import Floats, Ints, WeightEstimand

MOST_LEVELS = 100
WhenTooFew = Literal["warn", "null"]


@dataclass(kw_only=True)
class Subgroups:
    effect: Effect
    by: Hashable | Iterable[Hashable]
    too_few: WhenTooFew = "warn"

    def __post_init__(self) -> None:
        check_choice("too_few", self.too_few, WhenTooFew)

    def run(self, scope: Scope) -> Any:
        return scope.local("subgroups").report(self.report(scope))

    def report(self, scope: Scope) -> Report:
        spec = self.effect.spec(scope)
        names = as_names(self.by, scope.backend.names)
        variables = [scope.backend.field(name, "subgroup") for name in names]
        if not variables:
            raise MatchError("by needs at least one column name.")
        taken = [spec.fields.treatment, spec.outcome, *filter(None, [spec.time]), *spec.fields.keys]
        check_distinct(
            [*dict.fromkeys(field.name for field in taken), *(field.name for field in variables)],
            "is in by twice, or is the treatment, outcome, time or a stratum too. Leave it out.",
        )
        schema: Schema = {
            **dict.fromkeys(("variable", "level"), pl.String()),
            **dict.fromkeys(("treated", "controls"), pl.Int64()),
            **spec.schema,
            **dict.fromkeys(("p_interaction", "max_smd"), pl.Float64()),
            **spec.last_columns,
        }
        reading = replace(spec.reading, fields=[*spec.reading.fields, *variables])
        return Report(reading, partial(_table, spec, self.too_few, variables, schema), schema)


def _table(
    spec: EffectSpec, too_few: WhenTooFew, variables: list[Field], schema: Schema, data: Data
) -> pl.DataFrame:
    parts = [
        _levels(spec, too_few, field, schema, data) for field in counted("subgroups", variables)
    ]
    table, keys = pl.concat(parts), [data[key] for key in spec.fields.report_keys]
    if not keys:
        return table.drop("row")
    return table[np.argsort(strata_of_rows(keys, table["row"].to_numpy())[0], kind="stable")]


def _levels(
    whole: EffectSpec, too_few: WhenTooFew, variable: Field, schema: Schema, data: Data
) -> pl.DataFrame:
    if (count := data[variable].drop_nulls().n_unique()) > MOST_LEVELS:
        raise MatchError(
            f"{variable} has {count:,} values, and the limit is {MOST_LEVELS}. Cut it into a few "
            "bands first."
        )
    spec = replace(whole, fields=replace(whole.fields, subgroup=variable))
    data = {**data, variable: as_levels(variable, data[variable])}
    with holding_warnings() as concerns:
        reported, estimate = estimates(sample := EffectSample(spec, whole_table(data)))
    if too_few == "null" and sample.too_few.any():
        sample = EffectSample(spec, whole_table(data), sample.too_few)
        reported, estimate = estimates(sample)
    else:
        pass_on(concerns, {})
    keys, smds = [data[k] for k in spec.fields.report_keys], np.full(sample.count, np.nan)
    if spec.covariates:
        asked = (
            Terms(spec.covariates, spec.formula),
            spec.estimand or sample.whole_sets.estimands[0],
        )
        first_rows, largest = _largest_smds(spec.fields, *asked, data)
        smds[sample.rows.whole.strata[first_rows]] = largest
    each, copies = reported, Copies(np.arange(sample.count, dtype=np.int32), np.ones(sample.count))
    if spec.fields.imputations:
        copies, rows = find_copies(
            spec.fields.imputations, [*keys, data[variable]], each.first_rows
        )
        reported = pooled(each, copies, rows)
    strata = strata_of_rows(keys, reported.first_rows)[0]
    values = data[variable].gather(reported.first_rows)
    columns = [
        [str(variable.name)] * len(values),
        list(map(level_text, values)),
        *copies.mean(sample.people.counts).round().T[::-1].copy(),
        *effect_columns(spec, reported),
        interaction_tests(sample, estimate, each, copies, strata)[strata],
        copies.mean(smds),
        *last_columns(spec, reported),
    ]
    order = values.arg_sort().to_numpy()
    return report_table(schema, columns, reported.first_rows)[order]


def level_smds(
    fields: MatchedFields, terms: Terms, estimand: WeightEstimand, data: Data, variable: Field
) -> dict[str, float]:
    """The largest in each level that has one, on average over any imputed copies."""
    data, found = {**data, variable: as_levels(variable, data[variable])}, dict[str, list[float]]()
    rows, smds = _largest_smds(replace(fields, subgroup=variable), terms, estimand, data)
    for level, smd in zip(data[variable].gather(rows), smds.tolist(), strict=True):
        found.setdefault(level_text(level), []).append(smd)
    return {level: mean for level, own in found.items() if np.isfinite(mean := float(np.mean(own)))}


def _largest_smds(
    fields: MatchedFields, terms: Terms, estimand: WeightEstimand, data: Data
) -> tuple[Ints, Floats]:
    """A row of each level in each stratum, and its largest SMD as `balance` has them."""
    fields = replace(fields, keys=fields.estimate_keys, imputations=None, subgroup=None)
    gaps = Gaps("skip")
    add_key_gaps(gaps, [fields.treatment, *fields.keys, *filter(None, [fields.sampling])], data)
    kept = np.flatnonzero(gaps.mask(len(data[fields.treatment])))
    describer = Describer(fields, dict(terms.covariates), terms.formula, None, estimand, "indicate")
    read = {field: data[field].gather(kept) for field in describer.reading.fields}
    description = describer.figures(whole_table(read))
    sizes = np.abs([covariate.smds[1] for covariate in description.covariates])
    return kept[description.first_rows], np.fmax.reduce(sizes)
