"""Whether leaving the study depends on the covariates."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dfmatch._analysis.effect.dropout.censored import Censored
from dfmatch._analysis.effect.dropout.model_rows import ModelRows
from dfmatch._analysis.effect.dropout.unseen import Unseen
from dfmatch._analysis.effect.rows import EffectRows
from dfmatch._analysis.effect.sample import EffectSample
from dfmatch._analysis.effect.spec import Terms
from dfmatch._columns.field import Data
from dfmatch._errors import MatchError, holding_warnings

SIGNIFICANT = 0.01


class Leaving(NamedTuple):
    """Of the group in which it depends most."""

    group: int
    p_value: float | None  # None if too few left to tell.
    cause: str = "the covariates"  # What was tested.

    @property
    def depends(self) -> bool:
        return self.p_value is not None and self.p_value < SIGNIFICANT


def find_leaving(sample: EffectSample, terms: Terms, data: Data) -> Leaving | None:
    """By likelihood-ratio tests in the models of `dropout`. None if no analysed person left.

    `data` has the columns of `terms`. Of imputed copies it takes the median p-value, and of strata
    the least times their number.
    """
    spec, own = sample.spec, sample.rows.whole
    if spec.time and not sample.has_one_event_each:
        return None
    if not (spec.time or str(spec.outcome) in own.gaps.counts):
        return None
    spec = replace(spec, covariates={}, formula=None, dropout=terms)
    spec = replace(spec, missing="indicate") if spec.missing == "raise" else spec
    shard = EffectRows(spec, {**data, **own.frame.data})
    if not shard.has_leavers():
        return None
    try:
        with holding_warnings():
            p_values = (Censored if spec.time else Unseen)(ModelRows(shard)).p_values()
    except MatchError:  # Some unmatched row's values, which the estimate never reads, are wrong.
        return None
    by_stratum = p_values.reshape(-1, 2)
    if spec.fields.imputations:
        by_group = np.median(by_stratum, axis=0)
    else:
        by_group = by_stratum.min(axis=0) * len(by_stratum)
    least = min(float(by_group.min()), 1)
    return Leaving(int(by_group.argmin()), None if (p_values == 1).all() else least)
