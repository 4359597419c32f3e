"""`plot.survival` and `plot.forest` show the figures of their verbs."""

import numpy as np
import polars as pl
import pytest
from matplotlib.figure import Figure

from dfmatch import MatchError
from tests.support.advice import ignores
from tests.support.outcomes import matched_as_in_r

MATCHED = matched_as_in_r()


def texts(ax):
    ax.figure.draw_without_rendering()
    return [text.get_text() for text in ax.texts]


def test_survival_has_bands_numbers_and_the_users_names():
    frame = MATCHED.with_columns(arm=pl.col("t").replace_strict({True: "_quit", False: "$^$"}))
    options = {"treated": "_quit", "event": 1}
    ax = frame.match.plot.survival("arm", "status", "time", ax=Figure().add_subplot(), **options)
    table = frame.match.survival("arm", "status", "time", **options).filter(group="_quit")
    np.testing.assert_allclose(ax.lines[0].get_ydata()[1 : len(table) + 1], table["risk"])
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == table["conf_high"].max()
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["_quit", "$^$"]
    counts = frame.match.survival("arm", "status", "time", times=[0, 20, 40], **options)["at_risk"]
    assert texts(ax)[1:5] == ["_quit", *(f"{count:.0f}" for count in counts[:3])]


def test_survival_takes_labels():
    labels, plot = {True: "Quit", 0: "Smoked", "any": "death"}, MATCHED.match.plot
    ax = plot.survival("t", "any", "time", labels=labels, risk=True, ax=Figure().add_subplot())
    assert {"Quit", "Smoked"} < set(texts(ax))
    assert ax.get_ylabel() == "Cumulative incidence of death"
    with pytest.raises(MatchError, match="labels names 'quit'"):
        plot.survival("t", "any", "time", labels={"quit": "Quit"})


@ignores("little data")
@pytest.mark.parametrize("options", [{}, {"measure": "hazard_ratio", "time": "time"}])
def test_forest(backend, options):
    arguments, labels = ("t", "any", ["sex", "exercise"]), {"sex=1": "$^$", "sex": "Sex"}
    table, ax = MATCHED.match.subgroups(*arguments, **options), Figure().add_subplot()
    backend.wrap(MATCHED).match.plot.forest(*arguments, labels=labels, ax=ax, **options)
    np.testing.assert_allclose(ax.lines[0].get_xdata(), table["estimate"])
    limits = np.array(ax.collections[0].get_segments())[..., 0]
    np.testing.assert_allclose(limits, table["conf_low", "conf_high"])
    assert ax.get_xscale() == ("log" if options else "linear")
    assert {"Sex", "   $^$", f"{table['p_interaction'][0]:.3f}"} < set(texts(ax))
