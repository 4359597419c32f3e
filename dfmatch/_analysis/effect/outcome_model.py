"""The terms of the outcome's model. Both groups' fits have the same."""

from functools import partial
from typing import NamedTuple

from dfmatch._analysis.effect.rows import EffectRows
from dfmatch._analysis.effect.sample import EffectSample
from dfmatch._columns.covariates import Labels, gaps_in
from dfmatch._columns.design import Design
from dfmatch._columns.model import Model, observed_sums, stand_in_means, with_gaps_indicated
from dfmatch._columns.shards import Shards
from dfmatch._types import Floats, Numbers


class OutcomeModel(NamedTuple):
    """All that follows from it, from the fits to the errors, is the same for any model."""

    designs: Shards[Design]  # For the sample's rows.
    curves: list[list[str]]  # The terms that the data added, in each stratum.


def plain_model(sample: EffectSample) -> OutcomeModel:
    means = _stand_ins(sample)
    designs = sample.rows.map(lambda rows: design_for(_model(means, rows), rows))
    return OutcomeModel(designs, [[]] * sample.count)


def model_of(sample: EffectSample) -> Model:
    """For a sample that is in one piece."""
    return _model(_stand_ins(sample), sample.rows.whole)


def design_for(model: Model, rows: EffectRows) -> Design:
    is_all = rows.groups.count == 1 and len(rows.groups.rows) == rows.frame.height
    return (
        model.design(None if is_all else rows.groups.rows).gathered()._replace(has_intercept=True)
    )


def _stand_ins(sample: EffectSample) -> dict[int, Floats | None]:
    if sample.spec.missing != "indicate":
        return {}
    places = [at for at, has_gaps in enumerate(sample.rows.add_up(_has_gaps)) if has_gaps]
    observed = sample.rows.add_up(partial(_observed_sums, places)) if places else {}
    return {at: stand_in_means(*sums) if sums else None for at, sums in observed.items()}


def _has_gaps(rows: EffectRows) -> list[bool]:
    masks = map(gaps_in, rows.covariates.values())
    return [gaps is not None and bool(gaps[rows.groups.rows].any()) for gaps in masks]


def _observed_sums(
    places: list[int], rows: EffectRows
) -> dict[int, tuple[Numbers, Numbers] | None]:
    """Of those covariates. A category needs none."""
    groups, columns = rows.groups, list(rows.covariates.values())
    return {
        at: None
        if isinstance(values := columns[at], Labels)
        else observed_sums(values[groups.rows], groups.strata, groups.count, groups.weights)
        for at in places
    }


def _model(means: dict[int, Floats | None], rows: EffectRows) -> Model:
    """The covariates as they were given, with a mark for their gaps if that was asked for."""
    return with_gaps_indicated(rows.covariates, rows.spec.formula, rows.strata, means)
