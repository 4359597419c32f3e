"""SciPy's assignment solver, for seekers that compete along what is all but one line.

There, every partner on one side of a seeker has about the same total, so no tree rules any out.
"""

import numpy as np

from dfmatch._engine.distances.prices import MarketSide
from dfmatch._engine.threads import in_worker
from dfmatch._kernels.balance.prizes import SlopeHeap, select_by_prizes
from dfmatch._kernels.balance.rows import Merged
from dfmatch._kernels.distances.metric import Metric, costs_in_numpy
from dfmatch._types import Floats, Indices

MOST_CELLS = 100_000_000  # 0.8 GB.
MOST_OFF_THE_LINE = 1e-4  # As a share of the points' variance.
_MOST_PADDING = 0.25  # As a share of the seekers.


def places_on_a_line(seekers: MarketSide, partners: MarketSide, width: int) -> Floats | None:
    """Of the seekers and then the partners, if they are near one line and their matrix fits."""
    if int(seekers.pairs.sum()) * int(partners.pairs.sum()) * (1 + _MOST_PADDING) > MOST_CELLS:
        return None
    points = np.concatenate([seekers.points, partners.points])[:, :width]
    points = points - points.mean(axis=0)
    variances, axes = np.linalg.eigh(points.T @ points)
    is_near = variances[:-1].sum() <= MOST_OFF_THE_LINE * variances[-1]
    return points @ axes[:, -1] if is_near else None


def assigned(
    seekers: MarketSide, partners: MarketSide, places: Floats, metric: Metric, penalty: float
) -> tuple[Indices, Indices, Floats]:
    """Each pair's seeker, partner and cost. The seekers want no more than there is room for."""
    from scipy.optimize import linear_sum_assignment

    rows, columns = (
        np.repeat(np.arange(len(side.pairs), dtype=np.int32), side.pairs)
        for side in (seekers, partners)
    )
    # In a square matrix, a price on a column changes the solver's work and not its answer.
    is_priced = len(columns) <= (1 + _MOST_PADDING) * len(rows)
    costs = np.zeros((len(columns if is_priced else rows), len(columns)))
    others = np.asfortranarray(partners.points[columns])
    for own, seeker in zip(costs, rows, strict=False):
        np.minimum(costs_in_numpy(seekers.points[seeker], others, metric), penalty, out=own)
    if is_priced:
        costs += _prices(places[rows], places[len(seekers.pairs) + columns], penalty)
    taken = in_worker(lambda: linear_sum_assignment(costs))[1][: len(rows)]
    paid = np.array(
        [
            costs_in_numpy(seekers.points[seeker], others[at : at + 1], metric)[0]
            for seeker, at in zip(rows, taken, strict=True)
        ]
    )
    is_worth = paid < penalty
    return rows[is_worth], columns[taken[is_worth]], paid[is_worth]


def _prices(seekers: Floats, partners: Floats, penalty: float) -> Floats:
    """Those of the best match on the line: they fall with the flow, to 0 at a free partner."""
    places = np.concatenate([seekers, partners])
    order = np.argsort(places, kind="stable").astype(np.int32)
    places, is_seeker, count = places[order], order < len(seekers), len(order)
    heaps = [SlopeHeap(np.zeros(count + 1), np.empty(count + 1, np.int32)) for _ in range(2)]
    line = Merged(places, is_seeker, order, np.array([0, count], np.int64))
    is_used = np.empty(count, bool)
    prizes = np.full(count, min(penalty, 2 * float(np.ptp(places))) / 2, np.float64)
    select_by_prizes(line, prizes, heaps[0], heaps[1], is_used)
    flows = np.cumsum(np.where(is_seeker, 1, -1) * is_used, dtype=np.int64)
    heights = np.cumsum(np.append(0.0, -np.sign(flows[:-1]) * np.diff(places)), dtype=np.float64)
    free = np.flatnonzero(~is_used & ~is_seeker)
    heights -= np.interp(places, places[free], heights[free]) if len(free) else heights.min()
    prices = np.empty(count)
    prices[order] = heights.clip(0, penalty)
    return prices[len(seekers) :]
