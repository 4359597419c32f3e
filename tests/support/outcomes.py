"""Studies with follow-up, and slow curves that share no code with the package."""

import json
from functools import cache

import numpy as np
import polars as pl
from hypothesis import strategies as st

from tests.support.studies import ROOT, nhefs

R = json.loads((ROOT / "tests/data/nhefs-outcomes.json").read_text("utf-8"))


@cache
def scored_as_in_r():
    frame = nhefs().drop("s").cast({"sex": float, "race": float})
    frame = frame.with_columns(any=pl.col("status") > 0, y="wt82_71")
    return frame.match.propensity("t", R["covariates"], name="s")


@cache
def matched_as_in_r():
    return scored_as_in_r().match.nearest("t", "s", caliper=0.01, ratio=2, keep="all")


def followed(sets, seed, longest=6):
    """Sets of one to three controls, with tied times, events at time 0, and competing events."""
    rng = np.random.default_rng(seed)
    sizes = rng.integers(2, 5, sets)
    ids = np.arange(sets).repeat(sizes)
    t = np.diff(ids, prepend=-1) > 0
    time, status = rng.integers(0, longest, len(t)), rng.integers(0, 3, len(t))
    time[ids == 0], status[ids == 0] = longest, 0
    time[ids == 1], status[ids == 1] = 1, 1
    weights = np.where(t, 1, 1 / (sizes[ids] - 1))
    columns = {"t": t, "time": time, "status": status, "x": rng.standard_normal(len(t))}
    return pl.DataFrame({**columns, "match_id": ids, "match_weight": weights})


FOLLOWED = st.builds(followed, st.integers(6, 25), st.integers(0, 10_000))


def incidence(times, status, weights, horizon):
    """The risk of status 1 by the horizon, and the mean time free of it."""
    free, risk, area = 1, 0, horizon
    for moment in np.unique(times[times <= horizon]):
        at_risk, now = weights[times >= moment].sum(), times == moment
        step = free * weights[now & (status == 1)].sum() / at_risk
        risk, area = risk + step, area - step * (horizon - moment)
        free *= 1 - weights[now & (status > 0)].sum() / at_risk
    return np.array([risk, area])


def with_pseudo_values(frame, horizon):
    """Adds "risk" and "area", by moving each row's weight a little."""
    values = np.zeros((frame.height, 2))
    for group in (False, True):
        rows = np.flatnonzero(frame["t"] == group)
        times, status, weights = frame[rows]["time", "status", "match_weight"].to_numpy().T
        for row, step in zip(rows, 1e-5 * np.eye(len(rows)), strict=True):
            low, here, high = (
                incidence(times, status, weights + k * step, horizon) for k in (-1, 0, 1)
            )
            values[row] = here + weights.sum() * (high - low) / 2e-5
    return frame.with_columns(risk=values[:, 0], area=values[:, 1])


def fine_gray(frame):
    """The ratio and its robust error, with each row's weight spelt out at each event time."""
    from scipy.optimize import brentq

    x, times, status, ids, weights = (
        frame["t", "time", "status", "match_id", "match_weight"].to_numpy().astype(float).T
    )
    weights = weights / np.where(x == 1, weights[x == 1].mean(), weights[x == 0].mean())

    def uncensored_before(moment):
        leaving = [(status == 0) & (times == c) for c in np.unique(times[times < moment])]
        return np.prod(
            [1 - g.sum() / (g.sum() + (times > times[g][0]).sum()) for g in leaving if g.any()]
        )

    own = np.array([uncensored_before(moment) for moment in times])

    def scores(beta):
        parts = np.zeros(len(x))
        for moment in np.unique(times[status == 1]):
            dies = (times == moment) & (status == 1)
            stays = np.where(times >= moment, 1, (status == 2) * uncensored_before(moment) / own)
            for k in range(dies.sum()):
                risk = np.exp(beta * x) * (stays - dies * k / dies.sum())
                mean, total = np.average(x, weights=weights * risk), weights @ risk
                parts += (x - mean) * (dies / dies.sum() - risk * weights[dies].mean() / total)
        return weights * parts

    beta = brentq(lambda beta: scores(beta).sum(), -8, 8, xtol=1e-13)
    information = (scores(beta - 1e-5) - scores(beta + 1e-5)).sum() / 2e-5
    return np.exp(beta), np.linalg.norm(np.bincount(ids.astype(int), scores(beta))) / information
