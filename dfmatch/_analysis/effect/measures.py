"""The measures that `effect` offers."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dfmatch._statistics.cox import log_hazard_ratio, log_subdistribution_ratio
from dfmatch._statistics.e_values import from_hazard_ratio
from dfmatch._statistics.estimate import Estimator
from dfmatch._statistics.means import difference, log_odds_ratio, log_risk_ratio
from dfmatch._statistics.rates import log_rate_ratio
from dfmatch._types import Floats


class Measure(NamedTuple):
    estimator: Estimator
    # What each group must have some of, for it to be finite. Then it counts events.
    needs: tuple[str, ...] = ()
    # Only a ratio has this, for its E-value. Its estimator then gives its logarithm.
    as_risk_ratio: Callable[[Floats], Floats] | None = None
    takes_time: bool = False  # Whether it is about the whole follow-up, and so takes no horizon.
    is_of_time: bool = False  # Whether it compares the time free of an event, up to a horizon.
    is_of_rates: bool = False

    @property
    def is_ratio(self) -> bool:
        return self.as_risk_ratio is not None


MEASURES = {
    "difference": Measure(difference),
    "risk_ratio": Measure(log_risk_ratio, ("events",), np.asarray),
    "odds_ratio": Measure(log_odds_ratio, ("events", "non-events"), np.sqrt),
    "hazard_ratio": Measure(log_hazard_ratio, ("events",), from_hazard_ratio, takes_time=True),
    "subdistribution_ratio": Measure(
        log_subdistribution_ratio, ("events",), from_hazard_ratio, takes_time=True
    ),
    "rate_ratio": Measure(
        log_rate_ratio, ("events",), from_hazard_ratio, takes_time=True, is_of_rates=True
    ),
    "rmst": Measure(difference, is_of_time=True),
}
