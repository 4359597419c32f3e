"""Slow answers that share no code with the package."""

import numpy as np
from scipy.optimize import linear_sum_assignment, linprog
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import maximum_bipartite_matching

from tests.support.invariants import scores_of, width_of


def graph(frame, caliper=None, by=(), ratio=1):
    """The distance of each treated row, `ratio` times over, to each control; and which may pair."""
    scores = scores_of(frame)
    width = width_of(frame, caliper, scores)
    strata = frame[list(by)].rows() if by else [()] * frame.height
    treated = np.flatnonzero(frame["t"]).repeat(ratio).tolist()
    controls = np.flatnonzero(~frame["t"]).tolist()
    distance = np.zeros((len(treated), len(controls)))
    allowed = np.zeros(distance.shape, bool)
    for a, i in enumerate(treated):
        for b, j in enumerate(controls):
            distance[a, b] = abs(scores[i] - scores[j])
            allowed[a, b] = strata[i] == strata[j] and distance[a, b] <= width(i, j)
    return distance, allowed


def most_pairs(frame, caliper=None, by=(), ratio=1):
    _, allowed = graph(frame, caliper, by, ratio)
    return int((maximum_bipartite_matching(csr_matrix(allowed)) >= 0).sum()) if allowed.any() else 0


def best_assignment(frame, caliper=None, by=(), ratio=1, penalty=None):
    """The pairs and total distance that maximise penalty * pairs - distance."""
    distance, allowed = graph(frame, caliper, by, ratio)
    if penalty is None:  # Larger than any total, so that pairs come first.
        penalty = 1 + frame.height * distance.max(initial=0)
    useful = allowed & (distance <= penalty)
    chosen = linear_sum_assignment(np.where(useful, penalty - distance, 0), maximize=True)
    return int(useful[chosen].sum()), distance[chosen][useful[chosen]].sum()


def least_edge_cover(frame, by=()):
    """The total distance, and how many rows can be covered."""
    distance, allowed = graph(frame, None, by)
    treated, controls = np.nonzero(allowed)
    if not len(treated):
        return 0.0, 0
    touches = np.vstack([np.unique(ends)[:, None] == ends for ends in (treated, controls)])
    cover = linprog(distance[allowed], A_ub=-1.0 * touches, b_ub=-np.ones(len(touches)))
    return cover.fun, len(touches)


def sorted_groups(frame, by=()):
    """The treated and control positions of each stratum, by score and then position."""
    strata = {}
    for row, (treated, _, *key) in sorted(
        enumerate(frame[["t", "s", *by]].rows()), key=lambda item: item[1][1]
    ):
        strata.setdefault(tuple(key), ([], []))[0 if treated else 1].append(row)
    return list(strata.values())


def algorithm_c(frame, caliper, by=(), ratio=1):
    """Algorithm A on repeated treated rows, as the paper's proof defines Algorithm C."""
    scores = scores_of(frame)
    width, pairs = width_of(frame, caliper, scores), []
    for treated, controls in sorted_groups(frame, by):
        treated = [row for row in treated for _ in range(ratio)]
        while treated and controls:
            i, j = treated[0], controls[0]
            if abs(scores[i] - scores[j]) <= width(i, j):
                pairs.append((treated.pop(0), controls.pop(0)))
            else:
                (treated if scores[i] < scores[j] else controls).pop(0)
    return sorted(pairs)


def greedy(
    frame,
    by=(),
    caliper=None,
    ratio=1,
    order="largest",
    replace=False,
    rematch=False,
    within=None,
    min_ratio=1,
):
    """Nearest neighbour matching, word for word. `order` may list the treated rows."""
    scores = scores_of(frame)
    width = width_of(frame, caliper, scores)
    limits = [(frame[name].to_list(), limit) for name, limit in (within or {}).items()]
    sets = {}

    def choice(i, free):
        free = [
            j for j in free if j not in sets[i] and all(abs(v[i] - v[j]) <= c for v, c in limits)
        ]
        below = sorted((j for j in free if scores[j] < scores[i]), key=lambda j: -scores[j])
        above = [j for j in free if scores[j] >= scores[i]]
        near = [(abs(scores[i] - scores[j]), scores[j], j) for j in below[:1] + above[:1]]
        return min((entry for entry in near if entry[0] <= width(i, entry[2])), default=None)

    for treated, free in sorted_groups(frame, by):
        sets.update({i: [] for i in treated})
        keys = {"largest": lambda i: -scores[i], "data": int}
        key = order.index if isinstance(order, list) else keys.get(order, treated.index)
        controls = free[:]
        for _ in range(ratio):
            waiting, made = sorted(treated, key=key), []
            while waiting:
                if order == "closest":
                    waiting.sort(key=lambda i: ((choice(i, free) or [np.inf])[0], treated.index(i)))
                i = waiting.pop(0)
                if chosen := choice(i, free):
                    made.append((i, chosen[2]))
                    if not replace:
                        free.remove(chosen[2])
            if rematch:
                made = zip(
                    sorted((i for i, _ in made), key=treated.index),
                    sorted((j for _, j in made), key=controls.index),
                    strict=True,
                )
            for i, j in made:
                sets[i].append(j)
    return sorted((i, j) for i, taken in sets.items() if len(taken) >= min_ratio for j in taken)


def in_turn(
    frame, by, order, caliper=None, ratio=1, min_ratio=1, within=None, replace=False, ties="first"
):
    """Each treated row takes all its controls in its own turn. The caliper is one width a row."""
    scores = scores_of(frame)
    width, pairs = width_of(frame, caliper, scores), []
    limits = [(frame[name].to_list(), limit) for name, limit in (within or {}).items()]
    for treated, controls in sorted_groups(frame, by):
        uses = dict.fromkeys(controls, 0)
        keys = {"largest": lambda i: -scores[i], "data": int, "smallest": treated.index}
        for i in sorted(treated, key=keys[order]):
            near = sorted(
                (abs(scores[i] - scores[j]), uses[j] * (ties == "spread"), scores[j], j)
                for j in controls
                if (replace or not uses[j])
                and abs(scores[i] - scores[j]) <= width(i, j)
                and all(abs(values[i] - values[j]) <= limit for values, limit in limits)
            )
            taken = near[:ratio]
            if ties == "all" and taken:
                taken = [entry for entry in near if entry[0] <= taken[-1][0]]
            for *_, j in taken if len(taken) >= min_ratio else []:
                uses[j] += 1
                pairs.append((i, j))
    return sorted(pairs)
