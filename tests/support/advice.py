"""For tests of something else, on frames too small or odd to be a sound study."""

import warnings
from contextlib import contextmanager

import pytest

from dfmatch import MatchWarning

ADVICE = {
    "ratio": "ratio= makes the most pairs|min_ratio=.* drops",
    "piles": "with replace=True, ties go to",
    "row order": "row order chose",
    "all cases": ".* is never null, so all",
    "lost sets": "gaps drop",
    "unmatched": "the frame has no unmatched rows, and",
    "no before": "the frame has no unmatched rows, so",
    "idle score": "with distance= and no caliper",
    "parting": ".* parts the groups and",
    "lost rows": ".* are in classes with only one group",
    "wide classes": "within the classes, the groups' scores",
    "tied controls": ".* had more equally near controls",
    "broken sets": ".* (sets|classes) lack some of their rows|missing=.skip. left out",
    "no estimate": ".*so the (estimate|hazard ratio|error) is null",
    "unknown terms": ".* cannot show the effect of",
    "separation": ".*\\(separation\\)",
    "cost of balance": "balance cost|the tolerances hold in",
    "heavy rows": "a few rows carry",
    "limited weights": "(cap|truncate)= brings back",
    "impossible mean": "the model.* puts the",
    "codes counted": ".* as a status does",
    "little data": "the estimate.* rests on",
}


@contextmanager
def ignoring(*kinds):
    with warnings.catch_warnings():
        for kind in kinds:
            warnings.filterwarnings("ignore", ADVICE[kind], MatchWarning)
        yield


def ignores(*kinds):
    """As a mark."""
    return pytest.mark.filterwarnings(*(f"ignore:{ADVICE[kind]}:UserWarning" for kind in kinds))
