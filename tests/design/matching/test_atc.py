"""`estimand="ATC"` mirrors the match, and keeps labels and signs."""

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dfmatch import SD, Lipschitz, MatchError, MatchWarning, Piecewise
from tests.support.calipers import COLUMN, LIPSCHITZ, PIECEWISE
from tests.support.invariants import check_reports, match
from tests.support.studies import (
    EXACT,
    MORE,
    RATIOS,
    STRATA,
    WIDTHS,
    confounded,
    groups,
    nhefs,
    studies,
)

ANY = st.none() | WIDTHS | LIPSCHITZ | PIECEWISE | COLUMN
CALLS = [
    ("maximal", ANY, {"spread": True}),
    ("optimal", WIDTHS | LIPSCHITZ, {"penalty": SD(0.8)}),
    ("nearest", ANY, {"order": "largest", "within": {"age": 4}}),
    ("nearest", ANY, {"order": "smallest", "replace": True, "keep": "all"}),
    ("nearest", WIDTHS | LIPSCHITZ, {"order": "closest", "rematch": True}),
]


def mirrored(caliper):
    if isinstance(caliper, Piecewise):
        return Piecewise(
            lambda x, y: caliper.fn(y, x), caliper.control_breaks, caliper.treated_breaks
        )
    return Lipschitz(lambda x, y: caliper.fn(y, x)) if isinstance(caliper, Lipschitz) else caliper


@pytest.mark.parametrize(("verb", "calipers", "options"), CALLS, ids=range(len(CALLS)))
@given(st.data(), studies(EXACT), RATIOS, STRATA)
def test_equals_the_match_of_the_other_group(verb, calipers, options, data, frame, ratio, by):
    caliper = data.draw(calipers)
    result = match(frame, verb, by, caliper=caliper, ratio=ratio, estimand="ATC", **options)
    other = match(
        frame.with_columns(~pl.col("t")),
        verb,
        by,
        caliper=mirrored(caliper),
        ratio=ratio,
        **options,
    )
    assert result.pairs == sorted((j, i) for i, j in other.pairs)
    if options.get("replace"):
        assert result.frame.equals(result.frame.sort("match_row", "match_id"))
        check_reports(result)


def test_equals_matchit_on_nhefs():
    pairs = match(nhefs(), "nearest", **MORE["atc"]["call"]).pairs
    assert len(pairs) == MORE["atc"]["pairs"]
    assert sum(i * j for i, j in pairs) == MORE["atc"]["row_product_sum"]


def test_the_smallest_control_goes_first():
    assert match(groups([0.5], [0.1, 0.6]), "nearest", estimand="ATC").pairs == [(0, 1)]


def test_reports_keep_their_labels_and_signs(backend):
    scored = confounded(1500).match.propensity("t", ["age", "income"], name="s")
    matched = scored.match.nearest("t", "s", estimand="ATC", replace=True)
    assert backend.call(matched, "effect", "t", "y")["estimate"][0] == pytest.approx(2, abs=0.4)
    summary = backend.call(matched, "summary", "t", before=scored).row(0, named=True)
    assert summary["treated"] + summary["unmatched_treated"] == scored["t"].sum()
    assert summary["controls"] == summary["pairs"] == (~scored["t"]).sum()
    with pytest.warns(MatchWarning, match="Pass estimand='ATC'"):
        backend.call(matched, "balance", "t", ["age"], before=scored)


@pytest.mark.parametrize("verb", ["maximal", "optimal", "nearest"])
def test_the_ate_is_refused(verb):
    with pytest.raises(MatchError, match=r"Use full\(estimand='ATE'\)"):
        getattr(groups([1], [1]).match, verb)("t", "s", caliper=1, estimand="ATE")
