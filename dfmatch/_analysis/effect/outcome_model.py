"""The terms of the outcome's model. Both groups' fits have the same."""

from collections.abc import Callable
from functools import partial

from dfmatch._analysis.effect.rows import EffectRows
from dfmatch._analysis.effect.sample import EffectSample
from dfmatch._columns.covariates import Labels, gaps_in
from dfmatch._columns.design import Design
from dfmatch._columns.model import observed_sums, stand_in_means, with_gaps_indicated
from dfmatch._columns.shards import Shards
from dfmatch._types import Floats, Numbers

# It gives a design for the sample's rows. All that follows, from the fits to the errors, is shared.
OutcomeModel = Callable[[EffectSample], Shards[Design]]


def plain_model(sample: EffectSample) -> Shards[Design]:
    """The covariates as they were given, with a mark for their gaps if that was asked for."""
    means: dict[int, Floats | None] = {}
    if sample.spec.missing == "indicate":
        observed = sample.rows.add_up(_observed_sums)
        means = {
            at: stand_in_means(*sums) if sums else None
            for at, (gaps, sums) in enumerate(observed)
            if gaps
        }
    return sample.rows.map(partial(_design, means))


def _observed_sums(rows: EffectRows) -> list[tuple[bool, tuple[Numbers, Numbers] | None]]:
    """For each covariate: whether it has a gap, and if it is a number, its sums."""
    groups, observed = rows.groups, []
    for values in rows.covariates.values():
        gaps, sums = gaps_in(values), None
        if not isinstance(values, Labels):
            sums = observed_sums(values[groups.rows], groups.strata, groups.count, groups.weights)
        observed.append((gaps is not None and bool(gaps[groups.rows].any()), sums))
    return observed


def _design(means: dict[int, Floats | None], rows: EffectRows) -> Design:
    model = with_gaps_indicated(rows.covariates, rows.spec.formula, rows.strata, means)
    return model.design(rows.groups.rows).gathered()._replace(has_intercept=True)
