"""Whether a hazard ratio holds over the whole follow-up."""

from typing import NamedTuple

import numpy as np

from dfmatch._analysis.effect.clusters import sandwich
from dfmatch._analysis.effect.sample import EffectSample
from dfmatch._statistics.cox import hazard_trend
from dfmatch._statistics.pooling import Copies
from dfmatch._statistics.variance import wald

_FEWEST_EVENTS = 10  # In each group.


class Trend(NamedTuple):
    rises: bool
    p_value: float


@np.errstate(all="ignore")
def find_trend(sample: EffectSample) -> Trend | None:
    """Imputed copies are pooled. Of strata it takes the least p-value, times their number."""
    spec = sample.spec
    if not spec.measure.takes_time or spec.measure.is_of_rates:
        return None
    trend = hazard_trend(sample.outcomes, lingers=spec.measure_name == "subdistribution_ratio")
    values = np.where(sample.events.min(axis=1) >= _FEWEST_EVENTS, trend.value, np.nan)
    variances, freedom = sandwich(sample, trend), None
    if spec.fields.imputations:
        copies = Copies(np.zeros(sample.count, np.int32), np.array([float(sample.count)]))
        values, variances, freedom = copies.pooled(values, variances, None)
    p_values = wald(values, np.sqrt(variances), 0.95, freedom)[2]
    if not (tested := int(np.isfinite(p_values).sum())):
        return None
    at = np.nanargmin(p_values)
    return Trend(bool(values[at] > 0), min(float(p_values[at]) * tested, 1))
