import json
from functools import cache

import pytest

import dfmatch
from tests.releases.record import cases, tables_of
from tests.releases.snapshots import FOLDER, parameters, public_callables, read, snapshot

RELEASES = ["29bb89c", "8fd6513", "c9e3304", "4176da4"]
RELEASES_WITH_STUDIES = RELEASES[2:]
# Defaults that were respelt, as (released, present). The recorded results hold what they mean.
RESPELT_DEFAULTS = {
    ("match.nearest", "order"): ("'largest'", "None"),
    ("match.plot.balance", "estimand"): ("'ATT'", "None"),
}

# Wrong results that were corrected: how a result's name starts, and its columns that changed.
# Before matching, the controls of risk sets were roles. They are now the cohort, each person once.
_OF_ROLES = {
    "mean_control_before",
    "smd_before",
    "variance_ratio_before",
    "ks_before",
    "control_before",
}
# A balanced match drew by row position, and now draws by rank.
_OF_THE_DRAW = {"person", "match_id", "match_class", "match_distance", "match_weight", "(index)"}
_OF_AN_ESTIMATE = {"estimate", "std_error", "conf_low", "conf_high", "p_value"}
CORRECTED = {
    "balance of risk_sets": _OF_ROLES,
    "table1 of risk_sets": _OF_ROLES,
    "optimal balance,": _OF_THE_DRAW,
    "cardinality": _OF_THE_DRAW,
    # Barnard and Rubin's degrees of freedom.
    "effect pooled jackknife": {"conf_low", "conf_high", "p_value"},
    # The E-value of counts went through the hazard ratio's conversion.
    "effect rate of counts": {"e_value", "e_value_limit"},
    # Each stratum had its own shares.
    "weight stabilised in strata": {"match_weight"},
    # The chain had a random start.
    **{name: {"holed"} for name in ("impute,", "impute in strata", "lazy impute")},
    # A linear regression stood where a Cox model of the event is now.
    "effect dropout horizon": _OF_AN_ESTIMATE,
    "effect dropout rmst": _OF_AN_ESTIMATE,
    "survival dropout": {"risk", *_OF_AN_ESTIMATE},
    "plot.survival dropout": {"drawn"},
    # One person could carry a small risk set.
    **{f"effect dropout {ratio}": _OF_AN_ESTIMATE for ratio in ("hazards", "subdist", "rate")},
}
CORRECTED_ROWS = {
    "study ATC: effects": 2,  # The weighted analysis did not allow for exact=.
    "study truncated: effects": 3,  # A hazard ratio with dropout=.
}
# Older SciPy has t quantiles, and the F distribution's limit, to about eight figures only.
_OF_T_OR_F = {"conf_low", "conf_high", "p_interaction"}


@cache
def recorded(release, kind):
    return json.loads((FOLDER / release / f"{kind}.json").read_text())


@pytest.mark.parametrize(
    ("release", "name"), [(r, name) for r in RELEASES for name in recorded(r, "signatures")]
)
def test_a_released_signature_still_takes_its_calls(release, name):
    released, present = recorded(release, "signatures")[name], parameters(public_callables()[name])
    positional = [own[0] for own in released if own[1] == "POSITIONAL_OR_KEYWORD"]
    assert [own[0] for own in present[: len(positional)]] == positional
    added = {argument: (kind, default) for argument, kind, default in present}
    for argument, kind, default in released:
        present_kind, present_default = added.pop(argument)
        assert present_kind == kind
        if default not in (None, present_default):
            assert (default, present_default) == RESPELT_DEFAULTS.get((name, argument))
    assert not [argument for argument, (_, default) in added.items() if default is None]


def test_the_released_error_and_attributes():
    assert issubclass(dfmatch.MatchError, ValueError)
    assert (dfmatch.SD(1).multiple, dfmatch.Smallest().share) == (1, 0.75)
    assert (dfmatch.Column("w").name, dfmatch.Lipschitz(min).fn) == ("w", min)
    stepped = dfmatch.Piecewise(max, [2, 1], [3])
    assert (stepped.fn, stepped.treated_breaks, stepped.control_breaks) == (max, (1, 2), (3,))


@pytest.mark.parametrize("release", RELEASES)
def test_every_recorded_result_is_tried(release):
    assert {name for name, *_ in cases(release)} == set(recorded(release, "results"))


def as_parameters(release, case):
    """The usual run makes each call in one library only, and reads every saved frame in both."""
    name, *_, paths = case
    turn = ("polars", "pandas")[len(name.partition(",")[0]) % 2]
    is_repeat = len(paths) == 1 and not name.endswith(f", tied, {turn}")
    marks = [pytest.mark.thorough] if is_repeat else []
    return pytest.param(release, *case, id=f"{release}: {case[0]}", marks=marks)


@pytest.mark.parametrize(
    ("release", "name", "call", "library", "paths"),
    [as_parameters(release, case) for release in RELEASES for case in cases(release)],
)
def test_a_released_call_keeps_its_result(release, name, call, library, paths):
    expected = recorded(release, "results")[name]
    _assert_kept(name, snapshot(call, *(read(library, path) for path in paths)), expected)


def _assert_kept(name, found, expected):
    for corrected in (columns for start, columns in CORRECTED.items() if name.startswith(start)):
        found, expected = (
            [
                column | {"values": None} if column["name"] in corrected else column
                for column in result
            ]
            for result in (found, expected)
        )
    for row in (row for start, row in CORRECTED_ROWS.items() if name.startswith(start)):
        found, expected = (
            [c | {"values": c["values"][:row] + c["values"][row + 1 :]} for c in result]
            for result in (found, expected)
        )
    assert found == _to_rounding(expected, 1e-9 if name.startswith("propensity") else 1e-11)


@pytest.mark.parametrize(
    ("release", "name"),
    [(r, name) for r in RELEASES_WITH_STUDIES for name in recorded(r, "scripts")],
)
def test_the_code_of_a_released_study_keeps_its_numbers(release, name):
    script = recorded(release, "scripts")[name]
    tables = tables_of(script["code"], read("polars", FOLDER / release / "untied.parquet"))
    assert tables.keys() == script["tables"].keys()
    for table, expected in script["tables"].items():
        _assert_kept(f"code of {name}: {table}", tables[table], expected)


def _to_rounding(record, tolerance):
    """Logarithms, sums and fits round differently from one machine to the next."""
    if isinstance(record, list):
        return [_to_rounding(item, tolerance) for item in record]
    if isinstance(record, dict):
        tolerance = 1e-6 if record.get("name") in _OF_T_OR_F else tolerance
        return {key: _to_rounding(value, tolerance) for key, value in record.items()}
    return pytest.approx(record, rel=tolerance, abs=1e-14) if isinstance(record, float) else record
