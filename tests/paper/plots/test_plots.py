import sys

import matplotlib.pyplot as plt
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from statsmodels.duration.survfunc import SurvfuncRight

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


def test_a_grouped_love_plot_tells_the_strata_apart():
    grouped = MATCHED.match.group_by("g")
    ax, table = (
        grouped.plot.balance("t", NAMES, before=SCORED),
        grouped.balance("t", NAMES, before=SCORED),
    )
    strata = table.partition_by("g")
    assert [text.get_text() for text in ax.get_legend().get_texts()][:3] == [
        f"g={own['g'][0]}" for own in strata
    ]
    for marks, own in zip(ax.collections[1::2], strata, strict=True):
        assert_allclose(marks.get_offsets()[:, 0], own["smd_after"])
    assert len({tuple(marks.get_edgecolor()[0]) for marks in ax.collections[1::2]}) == 3


def test_sorted_absolute_and_labelled():
    table = MATCHED.match.balance("t", ["age", "income"], before=SCORED).with_columns(
        pl.col("smd_before").abs()
    )
    table = table.sort("smd_before", descending=True)
    options = {"sort": True, "absolute": True, "labels": {"age": "$Age"}}
    for names in (["age", "income"], ["income", "age"]):
        ax = MATCHED.match.plot.balance("t", names, before=SCORED, **options)
        assert [own.get_text() for own in ax.get_yticklabels()] == table["covariate"].replace(
            "age", "$Age"
        ).to_list()
        assert_allclose(ax.collections[0].get_offsets()[:, 0], table["smd_before"])


@pytest.mark.parametrize("by", [[], ["g"]])
def test_long_names_leave_room_and_nothing_is_clipped(by):
    long = {
        f"A long name for a covariate, as a registry would have it, number {k}": "age"
        for k in range(40)
    }
    matched = SCORED.with_columns(**long).match.group_by("g").optimal("t", "s", keep="all").match
    ax = (matched.group_by(by) if by else matched).plot.balance("t", list(long))
    ax.figure.canvas.draw()
    assert ax.bbox.width > 4.5 * ax.figure.dpi
    for part in (ax.get_legend(), ax.xaxis.label, *ax.get_yticklabels()):
        assert all(
            ax.figure.bbox.contains(*corner) for corner in part.get_window_extent().corners()
        )


def test_densities_and_a_tower_of_controls():
    ax = MATCHED.match.plot.scores("t", "s", before=SCORED, density=True)
    assert_allclose([bars.get_data().values.sum() for bars in ax.patches], [1, 1, -1, -1])
    tower = pl.concat([SCORED, *[SCORED.filter(t=False).head(1)] * 5000])
    ax = MATCHED.match.plot.scores("t", "s", before=tower)
    assert -100 < ax.get_ylim()[0] < 0
    assert "the tallest bar is 5,0" in ax.texts[0].get_text()


def test_a_covariates_shares_are_those_of_balance(backend):
    plots, before = backend.wrap(MATCHED).match.plot, backend.wrap(SCORED)
    table = MATCHED.match.balance("t", ["region"], before=SCORED)
    columns = [
        f"mean_{own}_{phase}" for phase in ("before", "after") for own in ("treated", "control")
    ]
    for bars, name in zip(
        plots.covariate("t", "region", before=before).containers, columns, strict=True
    ):
        assert_allclose(bars.datavalues, table[name])
    shares, edges, _ = plots.covariate("t", "age", before=before).patches[3].get_data()
    controls = MATCHED.filter(t=False)
    expected, _ = np.histogram(controls["age"], edges, weights=controls["match_weight"])
    assert_allclose(-shares, expected / expected.sum())


def test_survival_equals_statsmodels(backend):
    frame = MATCHED.with_columns(days=(pl.col("age") // 3).cast(int), dead=pl.col("y") % 1 < 0.6)
    frame = frame.with_columns(span=pl.duration(days="days"))
    ax = backend.wrap(frame).match.plot.survival("t", "dead", "span")
    for line, is_treated in zip(ax.lines, (True, False), strict=True):
        days, dead, weights = (
            frame.filter(t=is_treated)["days", "dead", "match_weight"].to_numpy().T
        )
        expected = SurvfuncRight(days, dead, freq_weights=weights)
        steps = line.get_xydata()[1 : 1 + len(expected.surv_times)]
        assert_allclose(steps, np.c_[expected.surv_times, expected.surv_prob], atol=1e-12)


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
