"""Nearly optimal prices for one stratum whose seekers compete. See docs/algorithms.md.

They only speed up the exact search, which checks them. So nothing here need be exact, but for the
bounds of the lists.
"""

from typing import NamedTuple

import numpy as np

from dfmatch._engine.distances.market import Crowd, Market, Terms
from dfmatch._engine.distances.trees import WIDE_LIST, grown_tree
from dfmatch._kernels.distances.metric import Metric
from dfmatch._kernels.distances.search import Lists
from dfmatch._types import Floats, Ints

COARSEST = 300  # Seekers.
_THINNING, _SHRINKING = 4, 8
# Steps, as shares of a list's depth: how far its bound lies above its best total.
_FIRST_STEP, _COARSE_STEP, _FINE_STEP = 0.1, 0.02, 3e-5
_SHORT_LIST = 24
# As shares of the pairs that are wanted.
_LEFT_WAITING, _FEW_SPARE = 0.01, 0.1
_ROUNDING = 2.0**-36  # As a share of the points' span.


class MarketSide(NamedTuple):
    points: Floats
    pairs: Ints  # How many each point may have.


class Quotes(NamedTuple):
    prices: Floats  # For each partner.
    lists: Lists  # For each seeker, of the partners' indices. Their costs are rough.
    step: float  # That of the last auction.


def quotes_for(seekers: MarketSide, partners: MarketSide, metric: Metric, penalty: float) -> Quotes:
    """The seekers want no more pairs than the partners have room for."""
    seekers, partners, span = _turned(seekers, partners, metric.width)
    rounding = _ROUNDING * span
    terms = Terms(metric._replace(most=metric.most + rounding, grid=0.0), penalty, rounding)
    bidders, sellers = (_crowd(side, terms) for side in (seekers, partners))
    market, step = _settled(bidders, sellers, terms, _FINE_STEP)
    lowest, order = market.prices.min(), np.argsort(bidders.tree.kinds)
    lists = market.lists._replace(
        slots=sellers.tree.kinds[market.lists.slots], bounds=market.lists.bounds - lowest - rounding
    )
    prices = market.prices[np.argsort(sellers.tree.kinds)] - lowest
    return Quotes(prices, Lists._make(np.asarray(part)[order] for part in lists), step)


def _turned(
    seekers: MarketSide, partners: MarketSide, width: int
) -> tuple[MarketSide, MarketSide, float]:
    """Centred, and mirrored so that the first axis runs from one side's mean to the other's."""
    points = np.concatenate([seekers.points, partners.points])
    coordinates, count = points[:, :width], len(seekers.points)
    coordinates -= coordinates.mean(axis=0)
    normal = coordinates[:count].mean(axis=0)
    if length := np.linalg.norm(normal):
        normal[0] += np.copysign(length, normal[0])
        normal /= np.linalg.norm(normal)
        coordinates -= np.outer((coordinates * normal).sum(axis=1), 2 * normal)
    span = float(np.linalg.norm(np.ptp(coordinates, axis=0))) or 1.0
    return (
        MarketSide(points[:count], seekers.pairs),
        MarketSide(points[count:], partners.pairs),
        span,
    )


def _settled(seekers: Crowd, partners: Crowd, terms: Terms, share: float) -> tuple[Market, float]:
    """Auctions with shrinking steps, down to a `share` of the depth. Also gives the last step."""
    span = terms.rounding / _ROUNDING
    is_coarsest = len(seekers.pairs) <= COARSEST
    prices = np.zeros(len(partners.pairs)) if is_coarsest else _guessed(seekers, partners, terms)
    market = Market(seekers, partners, prices, terms, WIDE_LIST)
    depth = _depth(market, span)
    step = span / 8 if is_coarsest else _FIRST_STEP * depth
    step = market.run(step, growth=_SHRINKING)
    while step > share * depth:
        step /= _SHRINKING
        market.run(step)
    return market, step


def _guessed(seekers: Crowd, partners: Crowd, terms: Terms) -> Floats:
    """Prices from the market of a sample.

    Those are too high in places. Bids only raise prices, so all the others would have to rise by as
    much. Therefore the partners bid for the seekers first, which lowers just those places.
    """
    few_seekers, few_partners = (_thinned(crowd, terms) for crowd in (seekers, partners))
    prices = _settled(few_seekers, few_partners, terms, _COARSE_STEP)[0].prices
    totals = Market(seekers, few_partners, prices - prices.min(), terms, 1).totals()
    top, span = float(totals.max()), terms.rounding / _ROUNDING
    wanted, spare = int(seekers.pairs.sum()), int(partners.pairs.sum() - seekers.pairs.sum())
    # A sample cannot tell how cheap a few spare partners are. So they wait, and never give up.
    is_tight = spare < _FEW_SPARE * wanted and top < terms.penalty
    backwards = terms._replace(penalty=top + span * is_tight)
    reverse = Market(partners, seekers, top - totals, backwards, _SHORT_LIST)
    fewest = int(_LEFT_WAITING * wanted) + spare * is_tight
    reverse.run(_FIRST_STEP * _depth(reverse, span), fewest, has_pool=False, growth=_SHRINKING)
    prices = top - reverse.totals()
    floor = np.partition(np.repeat(prices, partners.pairs), spare)[spare] if is_tight else 0
    return np.maximum(prices - floor, 0)


def _depth(market: Market, span: float) -> float:
    is_full = market.lists.sizes == market.lists.widths
    depths = (market.lists.bounds - market.totals())[is_full]
    return max(float(np.median(depths)), 4 * span / len(is_full)) if len(depths) else span / 64


def _thinned(crowd: Crowd, terms: Terms) -> Crowd:
    """Every so many of its pairs. The side that has fewer never ends up with more."""
    pairs = np.diff(np.cumsum(np.append(0, crowd.pairs), dtype=np.int64) // _THINNING)
    return _crowd(MarketSide(crowd.tree.points[pairs > 0], pairs[pairs > 0]), terms)


def _crowd(side: MarketSide, terms: Terms) -> Crowd:
    tree = grown_tree(side.points.copy(), np.zeros(len(side.pairs), np.int32), 1, terms.metric)
    return Crowd(tree, side.pairs[tree.kinds])
