"""The one checker that every matching test goes through.

Frames have a boolean treatment "t" and a score "s". `match` runs a verb on every back end, checks
that they agree and that the result keeps the contract, and returns its pairs.
"""

import math
import statistics
from collections import defaultdict
from dataclasses import dataclass

import polars as pl
import pytest

import dfmatch
from tests.support.advice import ignoring
from tests.support.backends import BACKENDS
from tests.support.distances import distance_matrix

COLUMNS = ["match_id", "match_distance", "match_weight"]


@dataclass
class Result:
    frame: pl.DataFrame
    pairs: list  # Sorted (treated row, control row) positions in the input.
    distances: list

    @property
    def total(self):
        return math.fsum(self.distances)

    @property
    def treated(self):
        return {treated for treated, _ in self.pairs}

    @property
    def controls(self):
        return {control for _, control in self.pairs}


@ignoring("ratio", "piles", "row order", "idle score", "parting")
def match(frame, verb, by=(), score="s", **options):
    frame = frame.with_columns(position=pl.int_range(pl.len()))
    untouched = frame.clone()
    first, *others = (b.call(frame, verb, "t", score, by=by, **options) for b in BACKENDS)
    assert frame.equals(untouched)
    compared = ["position", *(name for name in first.columns if name.startswith("match_"))]
    for other in others:
        assert other.columns == first.columns
        assert other.select(compared).schema == first.select(compared).schema
        assert other.select(compared).equals(first.select(compared))
    if score and not options.get("replace"):
        _check_expression(frame, first, verb, by, options)
    return check(frame, first, verb, by, **options)


def _check_expression(frame, expected, verb, by, options):
    from_data = any(
        isinstance(own, dfmatch.SD | dfmatch.Smallest | dfmatch.Mahalanobis)
        for own in options.values()
    )
    if by and (
        from_data or options.get("seed") is not None or frame[by].null_count().sum_horizontal()[0]
    ):
        return  # An expression sees only its own group, so these rightly differ.
    options = {name: value for name, value in options.items() if name != "keep"}
    expression = getattr(pl.col("s").match, verb)("t", **options)
    result = frame.select("position", *by, m=expression.over(by) if by else expression).unnest("m")

    def sets(matched):
        matched = matched.drop_nulls("match_id")
        first = pl.col("position").min().over(*by, "match_id")
        return matched.select("position", *COLUMNS[1:], first=first).rows()

    assert sets(result) == sets(expected)


def scores_of(frame, scale="score"):
    scores = frame["s"].cast(pl.Float64).to_list()
    return [math.log(s / (1 - s)) for s in scores] if scale == "logit" else scores


def width_of(frame, caliper, scores):
    """A function of a treated row and a control row."""
    if isinstance(caliper, dfmatch.Lipschitz | dfmatch.Piecewise):
        return lambda i, j: caliper.fn(scores[i], scores[j])
    if isinstance(caliper, dfmatch.Column):
        return lambda i, j: frame[caliper.name][i]
    if isinstance(caliper, dfmatch.SD):
        present = [score for score in scores if score is not None and math.isfinite(score)]
        caliper = caliper.multiple * statistics.stdev(present) if len(present) > 1 else 0
    if caliper is None or isinstance(caliper, dfmatch.Smallest):
        caliper = math.inf
    return lambda i, j: caliper


def distance_of(frame, distance, scores):
    """A function of two rows."""
    if distance is None:
        return lambda i, j: abs(scores[i] - scores[j])
    matrix = distance_matrix(frame, distance)
    return lambda i, j: matrix[i, j]


def check(frame, out, verb, by=(), **options):
    replace, keep = options.get("replace", False), options.get("keep", "matched")
    swapped = verb != "full" and options.get("estimand") == "ATC"
    kept = [name for name in frame.columns if name not in COLUMNS]
    added = [name for name in COLUMNS if name not in frame.columns] + ["match_row"] * replace
    assert out.columns == frame.columns + added
    assert [out.schema[name] for name in COLUMNS] == [pl.Int64, pl.Float64, pl.Float64]
    positions = out["position"].to_list()
    assert positions == sorted(positions)
    assert out[kept].equals(frame[kept][out["position"]])
    if replace:
        assert out["match_row"].to_list() == positions
    if keep == "all":
        assert set(positions) == set(range(frame.height))

    is_treated = frame["t"].to_list()
    sets, uses = defaultdict(dict), defaultdict(int)
    for row, set_id, distance, weight in out.select("position", *COLUMNS).rows():
        uses[row] += 1
        assert uses[row] == 1 or (replace and is_treated[row] == swapped and set_id is not None)
        if set_id is None:
            assert (keep, distance, weight) == ("all", None, 0)
        else:
            assert row not in sets[set_id]
            sets[set_id][row] = (distance, weight)
    by_first_treated = sorted(
        sets,
        key=lambda s: [min(r for r in sets[s] if is_treated[r] == own) for own in (True, False)],
    )
    assert by_first_treated == list(range(len(sets)))

    scores = scores_of(frame, options.get("scale", "score"))
    width = width_of(frame, options.get("caliper"), scores)
    between, precision = (
        distance_of(frame, options.get("distance"), scores),
        1e-9 if "distance" in options else 1e-14,
    )
    strata = frame[list(by)].rows() if by else [()] * frame.height
    pairs = []
    for members in sets.values():
        treated = [row for row in members if is_treated[row]]
        controls = [row for row in members if not is_treated[row]]
        assert all(strata[row] == strata[treated[0]] for row in members)
        _check_set_size(*(len(treated), len(controls))[:: -1 if swapped else 1], verb, options)
        _check_values(
            members, treated, controls, between, precision, options.get("estimand", "ATT")
        )
        pairs += [(i, j) for i in treated for j in controls]
    pairs.sort()
    for i, j in pairs:
        is_controls_own = swapped and isinstance(options.get("caliper"), dfmatch.Column)
        assert abs(scores[i] - scores[j]) <= (width(j, i) if is_controls_own else width(i, j))
        for name, limit in options.get("within", {}).items():
            assert abs(frame[name][i] - frame[name][j]) <= limit
    return Result(out, pairs, [between(i, j) for i, j in pairs])


def _check_set_size(treated, controls, verb, options):
    if verb == "full":
        assert min(treated, controls) == 1
    else:
        most = (
            math.inf
            if verb == "rematch" or options.get("ties") == "all"
            else options.get("ratio", 1)
        )
        assert treated == 1
        assert options.get("min_ratio", 1) <= controls <= most


def _check_values(members, treated, controls, between, precision, estimand):
    stands_for = {"ATT": len(treated), "ATC": len(controls), "ATE": len(members)}[estimand]
    for own, others in ((treated, controls), (controls, treated)):
        for row in own:
            distance, weight = members[row]
            gaps = [between(row, other) for other in others]
            mean = sum(gap / len(gaps) for gap in gaps)
            assert distance == pytest.approx(mean, rel=1e-12, abs=precision)
            assert weight == stands_for / len(own)


@ignoring("unmatched")
def check_reports(result):
    """`pairs` and `summary` tell the same story as the sets."""
    for backend in BACKENDS[:4]:
        pairs = backend.call(result.frame, "pairs", "t").sort(
            "position_treated", "position_control"
        )
        assert pairs.select("position_treated", "position_control").rows() == result.pairs
        assert pairs["match_distance"].to_list() == result.distances
        summary = backend.call(result.frame, "summary", "t").row(0, named=True)
        assert (summary["treated"], summary["controls"]) == (
            len(result.treated),
            len(result.controls),
        )
        assert summary["pairs"] == len(result.pairs)
        assert summary["max_distance"] == max(result.distances, default=None)
        assert (summary["mean_distance"] or 0) * len(result.pairs) == pytest.approx(result.total)
