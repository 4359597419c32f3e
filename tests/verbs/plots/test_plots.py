import sys

import matplotlib.pyplot as plt
import polars as pl
import pytest
from numpy.testing import assert_allclose

from dfmatch import MatchError
from tests.support.studies import confounded

NAMES = ["age", "income", "region"]
SCORED = confounded(400).match.propensity("t", NAMES, name="s")
MATCHED = SCORED.match.group_by("g").optimal("t", "s", caliper=0.01, ratio=2)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_the_love_plot_shows_the_balance_table(backend):
    table = MATCHED.match.balance("t", NAMES, before=SCORED)
    ax = backend.wrap(MATCHED).match.plot.balance("t", NAMES, before=backend.wrap(SCORED))
    assert [label.get_text() for label in ax.get_yticklabels()] == table["covariate"].to_list()
    for marks, phase in zip(ax.collections, ("before", "after"), strict=True):
        assert_allclose(marks.get_offsets()[:, 0], table[f"smd_{phase}"])


def test_a_grouped_love_plot_has_a_mark_for_each_stratum():
    ax = MATCHED.match.group_by("g").plot.balance("t", NAMES, before=SCORED)
    assert ax.collections[1].get_offsets()[:, 1].tolist() == [0, 1, 2, 3, 4] * 3


@pytest.mark.parametrize("scale", ["score", "logit"])
def test_histograms_count_each_group_before_and_after(backend, scale):
    ax = backend.wrap(MATCHED).match.plot.scores("t", "s", before=backend.wrap(SCORED), scale=scale)
    treated, sets = SCORED["t"].sum(), MATCHED["t"].sum()
    assert_allclose(
        [bars.get_data().values.sum() for bars in ax.patches], [treated, sets, treated - 400, -sets]
    )
    assert (ax.patches[0].get_data().edges[0] < 0) == (scale == "logit")


def test_the_caliper_plot_shows_the_curve(backend):
    curve = SCORED.match.caliper_curve("t", "s")
    ax = backend.wrap(SCORED).match.plot.calipers("t", "s")
    assert_allclose(ax.lines[0].get_xydata(), curve["caliper", "treated_share"])
    assert_allclose(ax.figure.axes[1].lines[0].get_ydata(), curve["mean_distance"])


def test_each_plot_draws_on_a_given_axes_and_keeps_names_as_text():
    odd = r"$\cost^{$"  # This fails to draw if it is read as TeX.
    frame = SCORED.rename({"s": odd})
    plots = frame.match.optimal("t", odd, keep="all").match.plot
    figure, axes = plt.subplots(3)
    assert plots.balance("t", [odd], ax=axes[0]) is axes[0]
    assert plots.scores("t", odd, ax=axes[1]) is axes[1]
    assert plots.calipers("t", odd, ax=axes[2]) is axes[2]
    figure.canvas.draw()
    assert axes[1].get_xlabel() == axes[0].get_yticklabels()[0].get_text() == odd
    assert len(plt.get_fignums()) == 1


def test_nothing_matched_still_draws():
    plots = MATCHED.clear().match.plot
    assert len(plots.balance("t", NAMES, before=SCORED).collections) == 1
    assert not plots.scores("t", "s").patches


def test_scores_before_any_match(backend):
    ax = backend.wrap(SCORED).match.plot.scores("t", "s")
    assert [bars.get_data().values.sum() for bars in ax.patches] == [
        SCORED["t"].sum(),
        SCORED["t"].sum() - 400,
    ]
    with pytest.raises(MatchError, match="in before=: no column 's'"):
        MATCHED.match.plot.scores("t", "s", before=SCORED.drop("s"))


def test_refusals(monkeypatch):
    with pytest.raises(MatchError, match="ax must be one matplotlib Axes"):
        SCORED.match.plot.calipers("t", "s", ax=pl)
    with pytest.raises(MatchError, match="finite calipers"):
        SCORED.match.plot.calipers("t", "s", calipers=[None])
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    monkeypatch.setitem(sys.modules, "matplotlib.axes", None)
    with pytest.raises(MatchError, match=r"dfmatch\[plot\]"):
        MATCHED.match.plot.scores("t", "s")
