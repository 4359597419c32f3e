"""`distance=` on `nearest` and `optimal`."""

from contextlib import contextmanager

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal
from scipy.optimize import linear_sum_assignment

from dfmatch import SD, Column, Euclidean, Mahalanobis, MatchError, MatchWarning
from dfmatch._engine.distances import dense, prices, space, transport
from tests.support.advice import ignores
from tests.support.depth import mostly_thorough
from tests.support.distances import distance_matrix
from tests.support.estimates import g_computation
from tests.support.invariants import check, match, scores_of, width_of
from tests.support.studies import MORE, RATIOS, STRATA, confounded, nhefs, simulated, studies

pytestmark = ignores("ratio", "piles", "parting", "idle score")
COLUMNS = st.sampled_from(
    [["age"], ["age", "w"], ["s", "age", "w"], ["age", "twice", "one", "s"], ["flag", "g"]]
)
LIMITS = st.sampled_from([None, None, 0, 0.7171, 2.0303])
DISTANCES = st.one_of(
    st.builds(Euclidean, COLUMNS, st.sampled_from([None, 0, 1, 2.5])),
    st.builds(Mahalanobis, COLUMNS | st.just(["region", "age"]), st.booleans(), LIMITS),
)
RESTRICTIONS = st.sampled_from(
    [
        {},
        {},
        {"caliper": 0.125},
        {"caliper": SD(0.7)},
        {"within": {"age": 2}},
        {"within": {"w": 0, "age": 5}, "caliper": 0.5},
    ]
)
STUDIES = studies().map(
    lambda frame: frame.with_columns(
        twice=2 * pl.col("age") + 1,
        one=1,
        flag=pl.col("w") > 0.1,
        region=pl.format("r{}", pl.col("age") * 7 % 3),
    )
)
errors = (MatchError, pl.exceptions.ComputeError)


def graph(frame, by, distance, caliper=None, within=None):
    """Distances from the treated to the controls, infinite where a pair is not allowed."""
    matrix, scores = distance_matrix(frame, distance), scores_of(frame)
    allowed = np.outer(frame["t"], ~frame["t"]) & (
        matrix <= (np.inf if distance.limit is None else distance.limit + 1e-12)
    )
    limits = {"s": width_of(frame, caliper, scores)(0, 0), **(within or {}), **dict.fromkeys(by, 0)}
    for name, limit in limits.items():
        allowed &= np.abs(np.subtract.outer(*[frame[name].to_numpy()] * 2)) <= limit
    return np.where(allowed, matrix, np.inf)


def best(frame, costs, ratio, penalty):
    """The pairs and total distance that SciPy finds."""
    costs = costs[frame["t"].to_numpy()][:, ~frame["t"].to_numpy()].repeat(ratio, axis=0)
    if penalty is None:
        penalty = 1 + frame.height * costs[np.isfinite(costs)].max(initial=0)
    chosen = costs[linear_sum_assignment(np.minimum(costs - penalty, 0))]
    return int((chosen <= penalty).sum()), chosen[chosen <= penalty].sum()


def greedy(frame, costs, order, ratio=1, min_ratio=1, replace=False, ties="first", rounds=True):
    costs, scores = np.round(costs * np.pi, 9), frame["s"].to_list()  # Mends the ties.
    key = {"largest": lambda i: -scores[i], "smallest": scores.__getitem__}.get(order, int)
    sets = {i: [] for i in sorted(np.flatnonzero(frame["t"]).tolist(), key=key)}
    uses = np.zeros(frame.height, int)

    def choices(i):
        free = np.flatnonzero(np.isfinite(costs[i]) & (replace | (uses == 0))).tolist()
        return sorted((costs[i, j], uses[j] * (ties == "spread"), j) for j in free)

    for i in sets if replace or not rounds else ():
        near = choices(i)
        taken = near[:ratio]
        taken = (
            [own for own in near if own[0] <= taken[-1][0]] if ties == "all" and taken else taken
        )
        if len(taken) >= min_ratio:
            sets[i] = [j for *_, j in taken]
            uses[sets[i]] += 1
    for _ in range(ratio if rounds and not replace else 0):
        waiting = list(sets)
        while waiting:
            if order == "closest":
                waiting.sort(key=lambda i: ((choices(i) or [[np.inf]])[0][0], i))
            i = waiting.pop(0)
            for *_, j in choices(i)[:1]:
                sets[i].append(j)
                uses[j] += 1
    return sorted((i, j) for i, taken in sets.items() if len(taken) >= min_ratio for j in taken)


def check_optimal(frame, result, by, ratio, penalty, **options):
    costs = graph(frame, by, **options)
    assert all(costs[pair] < np.inf for pair in result.pairs)
    pairs, total = best(frame, costs, ratio, penalty)
    if penalty is None:
        assert len(result.pairs) == pairs
    worth = penalty or 0
    assert worth * len(result.pairs) - result.total == pytest.approx(
        worth * pairs - total, abs=1e-8
    )


@pytest.mark.parametrize("run", MORE["distances"], ids=lambda run: str(run["call"]))
def test_equals_matchit_on_nhefs(run):
    options = dict(run["call"])
    options["distance"] = Mahalanobis(
        MORE["distance_columns"], ranks="ranks" in options["distance"]
    )
    by = [options.pop("group_by")] if "group_by" in options else []
    pairs = match(
        nhefs(), "nearest", by, "s" if options.pop("score", None) else None, **options
    ).pairs
    assert (len(pairs), sum(i * j for i, j in pairs)) == (run["pairs"], run["row_product_sum"])


@pytest.mark.parametrize("penalty", [None, 0, 0.9, 3])
@given(STUDIES, DISTANCES, RESTRICTIONS, RATIOS, STRATA)
def test_optimal_equals_scipy(penalty, frame, distance, restrictions, ratio, by):
    options = {"distance": distance, "ratio": ratio, "penalty": penalty, **restrictions}
    check_optimal(frame, match(frame, "optimal", by, **options), by, **options)


TURNS = [
    *({"order": order} for order in ("data", "largest", "smallest", "closest")),
    {"order": "data", "rounds": False},
    *({"order": "largest", "replace": True, "ties": ties} for ties in ("first", "spread", "all")),
]


@pytest.mark.parametrize("kind", TURNS, ids=str)
@given(STUDIES, DISTANCES, RESTRICTIONS, RATIOS, st.booleans(), STRATA)
def test_nearest_equals_a_literal_matcher(kind, frame, distance, restrictions, ratio, is_fixed, by):
    options = {"ratio": ratio, "min_ratio": ratio if is_fixed else 1, **kind}
    result = match(frame, "nearest", by, distance=distance, **restrictions, **options)
    assert result.pairs == greedy(frame, graph(frame, by, distance, **restrictions), **options)


def cloud(rows, width, share, shift, levels=None, seed=0):
    """Large enough for deep trees, lists that run out, and long paths."""
    rng = np.random.default_rng(seed)
    treated = rng.random(rows) < share
    x = rng.normal(size=(width, rows)) + shift * treated
    columns = {
        f"x{k}": own if levels is None else np.round(own * levels) for k, own in enumerate(x)
    }
    extra = {"s": rng.random(rows), "age": rng.integers(0, 30, rows), "g": rng.integers(0, 2, rows)}
    return pl.DataFrame({"t": treated, **columns, **extra, "position": np.arange(rows)}), list(
        columns
    )


CLOUDS = {
    "good overlap": (900, 3, 0.2, 0.2),
    "poor overlap": (700, 2, 0.45, 1.5),
    "more treated": (700, 4, 0.7, 0.5),
    "duplicates": (900, 3, 0.4, 0.6, 1),
    "ties": (700, 9, 0.3, 0.3, 0.8),
    "wide": (700, 20, 0.3, 0.3),
}
LIMITED = [{}, {"limit": 0.9}, {"caliper": 0.02}, {"within": {"age": 1}, "by": ["g"]}]


@pytest.fixture(params=["tree", "products"])
def any_search(request, monkeypatch):
    if request.param == "products":
        for name, value in (
            ("_LEAST_FOR_PRODUCTS", 1),
            ("_TREE_COST", 1e9),
            ("_SLOTS_IN_A_BLOCK", 150),
            ("_SEEKERS_IN_A_BLOCK", 50),
        ):
            monkeypatch.setattr(space, name, value)


def limited(names, options):
    options = dict(options)
    limit = options.pop("limit", None)
    return options.pop("by", []), options | {
        "distance": Mahalanobis(names, limit=limit and limit * len(names) ** 0.5)
    }


def run(frame, verb, by, **options):
    namespace = frame.match.group_by(by) if by else frame.match
    return check(frame, getattr(namespace, verb)("t", "s", **options), verb, by, **options)


@ignores("row order")
@pytest.mark.usefixtures("any_search")
@pytest.mark.parametrize("options", mostly_thorough(LIMITED, usual=2), ids=str)
@pytest.mark.parametrize("shape", CLOUDS)
def test_larger_frames(shape, options):
    frame, names = cloud(*CLOUDS[shape])
    by, options = limited(names, options)
    for ratio, penalty in ((1, None), (3, None), (2, 1.2)):
        own = options | {"ratio": ratio, "penalty": penalty}
        check_optimal(frame, run(frame, "optimal", by, **own), by, **own)
    for kind in (
        {"ratio": 2},
        {"ratio": 3, "min_ratio": 3, "rounds": False},
        {"ratio": 2, "replace": True, "ties": "spread"},
    ):
        result = run(frame, "nearest", by, order="data", **options, **kind)
        assert result.pairs == greedy(frame, graph(frame, by, **options), "data", **kind)


@pytest.mark.parametrize("shape", ["poor overlap", "ties"])
def test_closest_first_in_a_larger_frame(shape):
    frame, names = cloud(200, *CLOUDS[shape][1:])
    result = run(frame, "nearest", [], distance=Mahalanobis(names), order="closest", ratio=2)
    assert result.pairs == greedy(frame, graph(frame, [], Mahalanobis(names)), "closest", 2)


@ignores("row order")
@pytest.mark.parametrize("factor", [1e-200, -0.1, 3, 1e200])
@pytest.mark.parametrize("shape", ["poor overlap", "duplicates", "ties"])
@pytest.mark.parametrize("verb", ["nearest", "optimal"])
def test_rescaling_a_column_changes_no_match(verb, shape, factor):
    frame, names = cloud(*CLOUDS[shape])
    frame = frame.with_columns(total=pl.col("x0") + pl.col("x1"))
    first, second = (
        getattr(own.match, verb)("t", distance=Mahalanobis([*names, "total"]))[
            "position", "match_id", "match_distance"
        ]
        for own in (frame, frame.with_columns(pl.col("x0") * factor))
    )
    assert_frame_equal(first, second, rel_tol=1e-9)


@pytest.mark.parametrize("verb", ["nearest", "optimal"])
@pytest.mark.parametrize("factor", [1e-200, 1e200])
def test_euclidean_on_extreme_scales(verb, factor):
    frame, names = cloud(100, 2, 0.3, 0)
    first, second = (
        getattr(frame.with_columns(pl.col(names) * own).match, verb)(
            "t", distance=Euclidean(names, own)
        )
        for own in (1, factor)
    )
    assert first["match_id"].equals(second["match_id"])
    assert_allclose(first["match_distance"] * factor, second["match_distance"])


@pytest.mark.parametrize(
    ("verb", "options"), [("optimal", {"ratio": 2}), ("nearest", {"replace": True})]
)
def test_the_atc_mirrors(verb, options):
    frame, names = cloud(80, 2, 0.7, 0.3)
    result = match(frame, verb, score=None, distance=Mahalanobis(names), estimand="ATC", **options)
    other = match(
        frame.with_columns(~pl.col("t")), verb, score=None, distance=Mahalanobis(names), **options
    )
    assert result.pairs == sorted((j, i) for i, j in other.pairs)


def test_the_default_order_is_the_datas_unless_there_is_a_score():
    frame = pl.DataFrame({"t": [True, True, False], "s": [0.1, 0.2, 0.3], "x": 0})
    assert match(frame, "nearest", score=None, distance=Euclidean("x")).pairs == [(0, 2)]
    assert match(frame, "nearest", distance=Euclidean("x")).pairs == [(1, 2)]


@pytest.mark.parametrize(("verb", "options"), [("optimal", {}), ("nearest", {"order": "random"})])
def test_a_seed_picks_among_equal_rows(verb, options):
    frame = pl.DataFrame({"t": [True] + [False] * 6, "s": 0.5, "x": 1})
    chosen = {
        match(frame, verb, score=None, distance=Euclidean(["x"]), seed=seed, **options).pairs[0]
        for seed in range(12)
    }
    assert len(chosen) > 3


@ignores("row order")
def test_a_huge_ratio_and_many_duplicates():
    frame = simulated(200_000).with_columns(a=pl.col("id") % 3, b=pl.col("id") % 7)
    for verb in ("optimal", "nearest"):
        matched = getattr(frame.match, verb)(
            "t", distance=Mahalanobis(["a", "b"], limit=0), ratio=10**30
        )
        assert matched.height == frame.height


def test_the_limit_on_pairs(monkeypatch):
    monkeypatch.setattr("dfmatch._design.matching.nearest.with_reuse.MOST_REUSED_PAIRS", 1000)
    with pytest.raises(MatchError, match="more than 1,000 pairs"):
        simulated(200).with_columns(x=1).match.nearest(
            "t", distance=Euclidean(["x"]), replace=True, ties="all"
        )


def test_gaps_and_reports(backend):
    names, whole = ["age", "income", "region"], confounded(900)
    frame = whole.with_columns(age=pl.when(pl.col("g") > 0).then("age"))
    with pytest.raises(errors, match="'age' has 300 missing values.*Pass missing='skip'"):
        backend.call(frame, "optimal", "t", distance=Mahalanobis(names))
    matched = backend.call(frame, "optimal", "t", distance=Mahalanobis(names), missing="skip")
    expected = frame.drop_nulls().match.optimal("t", distance=Mahalanobis(names))
    assert_frame_equal(
        matched["y", "match_id", "match_distance"], expected["y", "match_id", "match_distance"]
    )
    assert (
        backend.call(matched, "balance", "t", names, before=whole)["smd_after"].abs().max() < 0.15
    )
    effect = backend.call(matched, "effect", "t", "y", adjust=names).row(0)[:2]
    assert effect == pytest.approx(g_computation(matched, "y", "age + I(income / 1e4) + region"))
    assert (
        backend.call(matched, "pairs", "t")["match_distance"].max()
        == matched["match_distance"].max()
    )


@ignores("row order")
def test_warnings():
    frame = simulated(2000).with_columns(flag=pl.col("s") > 0.5, leak=pl.col("t") * 3)
    with pytest.warns(MatchWarning, match="treated rows share 2 of"):
        frame.match.nearest("t", distance=Mahalanobis(["flag"]), replace=True)
    with pytest.warns(MatchWarning, match="'leak' parts the groups"):
        frame.match.nearest("t", distance=Mahalanobis(["s", "leak"]))
    with pytest.warns(MatchWarning, match="the score 's' has no part"):
        frame.match.optimal("t", "s", distance=Mahalanobis(["flag"]))
    with pytest.warns(MatchWarning, match="ratio= makes the most pairs"):
        frame.match.optimal("t", distance=Mahalanobis(["s"]), ratio=9)


AGE = Mahalanobis(["age"])


@pytest.mark.parametrize(
    ("verb", "score", "options", "message"),
    [
        ("optimal", None, {}, "nothing to match on"),
        ("nearest", None, {"distance": "mahalanobis"}, "is not a distance"),
        ("nearest", None, {"distance": AGE, "caliper": 1}, "there is none.*limit="),
        ("nearest", None, {"distance": AGE, "scale": "logit"}, "there is none"),
        ("nearest", None, {"distance": AGE, "order": "largest"}, "is about the score"),
        ("nearest", "y", {"distance": AGE, "caliper": Column("age")}, "cannot go with a Column"),
        ("nearest", "y", {"distance": AGE, "rematch": True}, "cannot go with distance="),
        ("optimal", None, {"distance": AGE, "penalty": SD(1)}, "Pass a number, not SD"),
        ("optimal", "y", {"within": {"age": 1}}, "only with distance="),
        ("optimal", None, {"distance": Euclidean(["region"])}, "Euclidean takes numbers"),
        ("optimal", None, {"distance": Euclidean(["Age"])}, "Did you mean 'age'"),
        ("optimal", None, {"distance": Euclidean(["age", "age"])}, "twice in the distance"),
        ("optimal", None, {"distance": Euclidean(["t"])}, "is in the distance"),
    ],
)
def test_refusals(backend, verb, score, options, message):
    with pytest.raises(MatchError, match=message):
        getattr(backend.wrap(confounded(50)).match, verb)("t", score, **options)


def test_bad_distances():
    for make, message in [
        (lambda: Mahalanobis([]), "one or more column names"),
        (lambda: Euclidean(3), "one or more column names"),
        (lambda: Euclidean(["x"], limit=-1), "limit must be a number"),
        (lambda: Mahalanobis(["x"], ranks="yes"), "ranks must be True or False"),
    ]:
        with pytest.raises(MatchError, match=message):
            make()
    codes = simulated(3000).with_columns(
        code=(pl.col("id") // 2).cast(pl.String).cast(pl.Categorical)
    )
    with pytest.raises(MatchError, match="1,500 columns.*group_by"):
        codes.match.nearest("t", distance=Mahalanobis(["code"]))


@ignores("row order")
@pytest.mark.parametrize("verb", ["nearest", "optimal"])
@pytest.mark.parametrize("seed", range(6))
def test_no_other_stratum_decides_a_tie(verb, seed, monkeypatch):
    """A cluster sees strata in any company. Only the first here is searched by products."""
    monkeypatch.setattr(space, "_LEAST_FOR_PRODUCTS", 400)
    monkeypatch.setattr(space, "_TREE_COST", 1e9)
    rng = np.random.default_rng(seed)
    frame = pl.DataFrame({name: rng.integers(0, 6, 1800) for name in "abc"}).with_columns(
        t=rng.random(1800) < 0.45, row=pl.int_range(1800), g=pl.int_range(1800) >= 1400
    )
    frame = frame.with_columns(d=pl.when(~pl.col("g")).then("row").otherwise(0))
    options = {"distance": Euclidean(["a", "b", "c", "d"]), "ratio": 1 + seed % 2}
    together = getattr(frame.match.group_by("g"), verb)("t", **options).filter("g")
    alone = getattr(frame.filter("g").match, verb)("t", **options)
    assert_frame_equal(
        *(own.with_columns(match_id=pl.min("row").over("match_id")) for own in (together, alone))
    )


@contextmanager
def always_priced(**changes):
    """Any competition at all leads to the auction, through several levels of samples."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(prices, "COARSEST", 5)
        for name, value in ({"USUAL": 0, "SAVINGS": 0, "SAVINGS_OF_A_PAIR": 0} | changes).items():
            patch.setattr(transport, name, value)
        yield


@pytest.mark.parametrize("penalty", [None, 0, 0.9, 3])
@given(STUDIES, st.builds(Euclidean, COLUMNS) | st.builds(Mahalanobis, COLUMNS), RATIOS, STRATA)
def test_optimal_from_prices_equals_scipy(penalty, frame, distance, ratio, by):
    options = {"distance": distance, "ratio": ratio, "penalty": penalty}
    with always_priced():
        check_optimal(frame, run(with_positions(frame), "optimal", by, **options), by, **options)


def with_positions(frame):
    return frame.with_columns(position=pl.int_range(pl.len()))


@ignores("row order")
@pytest.mark.parametrize("by", [[], ["g"]], ids=str)
@pytest.mark.parametrize("shape", CLOUDS)
def test_larger_frames_from_prices(shape, by):
    frame, names = cloud(*CLOUDS[shape])
    for ratio, penalty in ((1, None), (3, None), (2, 1.2)):
        options = {"distance": Mahalanobis(names), "ratio": ratio, "penalty": penalty}
        with always_priced():
            check_optimal(frame, run(frame, "optimal", by, **options), by, **options)


@ignores("row order")
@pytest.mark.parametrize("by", [[], ["g"]], ids=str)
@pytest.mark.parametrize("share", [0.3, 0.48, 0.6])
@pytest.mark.parametrize("most_cells", [0, dense.MOST_CELLS])
def test_competing_along_one_column(monkeypatch, by, share, most_cells):
    rng, solved = np.random.default_rng(0), []
    monkeypatch.setattr(dense, "MOST_CELLS", most_cells)
    monkeypatch.setattr(transport, "assigned", lambda *a: solved.append(a) or dense.assigned(*a))
    is_treated = rng.random(300) < share
    frame = pl.DataFrame({"t": is_treated, "g": rng.integers(0, 2, 300)}).with_columns(
        income=np.exp(rng.normal(1 + is_treated, 1)).round(1),
        age=rng.integers(0, 3, 300) / 1000,
        s=0.5,
    )
    for ratio, penalty in ((1, None), (2, None), (1, 0.55), (3, 0.55)):
        options = {"distance": Euclidean(["income", "age"]), "ratio": ratio, "penalty": penalty}
        with always_priced():
            found = run(with_positions(frame), "optimal", by, **options)
        check_optimal(frame, found, by, **options)
    assert bool(solved) == bool(most_cells)


def test_wrong_prices_cost_only_time(monkeypatch):
    frame, names = cloud(*CLOUDS["poor overlap"])
    options, solved = {"distance": Mahalanobis(names), "ratio": 1, "penalty": None}, []

    def too_dear(*arguments):
        quotes = prices.quotes_for(*arguments)
        solved.append(quotes)
        return quotes._replace(prices=quotes.prices + np.arange(len(quotes.prices)) % 3)

    with always_priced(quotes_for=too_dear):
        check_optimal(frame, run(frame, "optimal", [], **options), [], **options)
    assert solved


@pytest.mark.parametrize(("share", "apart", "is_priced"), [(0.2, 0.2, False), (0.5, 1.5, True)])
def test_only_groups_that_compete_are_priced(monkeypatch, share, apart, is_priced):
    frame, names = cloud(3000, 2, share, apart)
    options, calls = {"distance": Mahalanobis(names), "ratio": 1, "penalty": None}, []
    monkeypatch.setattr(
        transport, "quotes_for", lambda *a: calls.append(a) or prices.quotes_for(*a)
    )
    check_optimal(frame, run(frame, "optimal", [], **options), [], **options)
    assert bool(calls) == is_priced
