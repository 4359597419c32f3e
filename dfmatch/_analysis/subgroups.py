"""An effect in each level of some columns, and whether it differs between them."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from dfmatch._analysis.comparison.description import Describer
from dfmatch._analysis.effect.interaction import interaction_tests
from dfmatch._analysis.effect.options import Effect
from dfmatch._analysis.effect.sample import EffectSample
from dfmatch._analysis.effect.spec import EffectSpec
from dfmatch._analysis.effect.table import effect_columns, estimates, last_columns, pooled
from dfmatch._analysis.matched.imputations import find_copies
from dfmatch._arguments import as_names
from dfmatch._backends.scope import Scope
from dfmatch._backends.shapes import Report, Schema, report_table
from dfmatch._columns.covariates import as_levels, level_text
from dfmatch._columns.field import Data, Field, check_distinct
from dfmatch._columns.missing import Gaps
from dfmatch._columns.shards import whole_table
from dfmatch._columns.strata import add_key_gaps, strata_of_rows
from dfmatch._errors import MatchError
from dfmatch._progress import counted
from dfmatch._statistics.pooling import Copies
from dfmatch._types import Floats

MOST_LEVELS = 100


@dataclass(kw_only=True)
class Subgroups:
    effect: Effect
    by: Hashable | Iterable[Hashable]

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
        return Report(reading, partial(_table, spec, variables, schema), schema)


def _table(spec: EffectSpec, variables: list[Field], schema: Schema, data: Data) -> pl.DataFrame:
    parts = [_levels(spec, field, schema, data) for field in counted("subgroups", variables)]
    table, keys = pl.concat(parts), [data[key] for key in spec.fields.report_keys]
    if not keys:
        return table.drop("row")
    return table[np.argsort(strata_of_rows(keys, table["row"].to_numpy())[0], kind="stable")]


def _levels(whole: EffectSpec, variable: Field, schema: Schema, data: Data) -> pl.DataFrame:
    if (count := data[variable].drop_nulls().n_unique()) > MOST_LEVELS:
        raise MatchError(
            f"{variable} has {count:,} values, and the limit is {MOST_LEVELS}. Cut it into a few "
            "bands first."
        )
    spec = replace(whole, fields=replace(whole.fields, subgroup=variable))
    data = {**data, variable: as_levels(variable, data[variable])}
    sample, keys = EffectSample(spec, whole_table(data)), [data[k] for k in spec.fields.report_keys]
    (reported, estimate), smds = estimates(sample), _largest_smds(sample, data)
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


def _largest_smds(sample: EffectSample, data: Data) -> Floats:
    """Over the covariates of `adjust`, as `balance` has them within each level."""
    spec, rows, largest = sample.spec, sample.rows.whole, np.full(sample.count, np.nan)
    if not spec.covariates:
        return largest
    fields = replace(spec.fields, keys=spec.fields.estimate_keys, imputations=None, subgroup=None)
    gaps = Gaps("skip")
    add_key_gaps(gaps, [fields.treatment, *fields.keys, *filter(None, [fields.sampling])], data)
    kept = np.flatnonzero(gaps.mask(rows.frame.height))
    estimand = spec.estimand or sample.whole_sets.estimands[0]
    describer = Describer(fields, spec.covariates, spec.formula, None, estimand, "indicate")
    description = describer.figures(
        whole_table({f: values.gather(kept) for f, values in data.items()})
    )
    sizes = np.abs([covariate.smds[1] for covariate in description.covariates])
    largest[rows.strata[kept[description.first_rows]]] = np.fmax.reduce(sizes)
    return largest
