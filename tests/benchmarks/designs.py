"""Simulated studies, sound and broken. Each gives a frame with "t" and "y", and its covariates."""

from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.special import expit


class Study(NamedTuple):
    frame: pl.DataFrame
    covariates: list
    truth: float = 0.0


def _study(rng, columns, logit, outcome, effect=0.0, **more):
    names = [f"x{k}" for k in range(len(columns))]
    t = rng.random(len(logit)) < expit(logit)
    y = outcome + effect * t + rng.standard_normal(len(t))
    frame = pl.DataFrame({**dict(zip(names, columns, strict=True)), "t": t, "y": y, **more})
    return Study(frame, names, effect)


def linear(rows, rng):
    x = rng.standard_normal((5, rows))
    logit = -1.2 + np.array([0.6, 0.5, 0.4, 0.3, 0]) @ x
    return _study(rng, x, logit, np.array([1, 0.6, 0.3, 0, 0.8]) @ x, 1.0)


def austin(rows, rng):
    """After the simulations of Peter Austin."""
    x, (low, mid, high, top) = rng.standard_normal((10, rows)), np.log([1.25, 1.5, 1.75, 2])
    logit = -1.5 + np.array([low, mid, high, low, mid, high, top]) @ x[:7]
    outcome = np.array([low, mid, high, top, low, mid, high]) @ x[3:]
    return _study(rng, x, logit, outcome + np.sqrt(2) * rng.standard_normal(rows), 1.0)


def income(rows, rng):
    x = rng.standard_normal((4, rows))
    logit = -1.7 + 0.7 * x[0] + 0.4 * x[1] + 0.3 * x[2]
    return _study(rng, [np.exp(x[0]), *x[1:]], logit, x[0] + 0.5 * x[1:].sum(axis=0))


def step(rows, rng):
    x = rng.standard_normal((4, rows))
    logit = -1.8 + 0.2 * x[0] + 0.4 * x[1] + 0.3 * x[2] + (x[0] > 0.7)
    return _study(rng, x, logit, 0.5 * x.sum(axis=0) + (x[0] > 0.7))


def square(rows, rng):
    x = rng.standard_normal((5, rows))
    logit = -2.5 + 0.4 * x[0] + 0.3 * x[1] + 0.25 * x[0] ** 2
    return _study(rng, x, logit, x[0] + x[1] + 0.5 * x[0] ** 2)


def product(rows, rng):
    x = rng.standard_normal((5, rows))
    curves = x[0] ** 2 + x[1] * x[2]
    logit = -1.5 + np.array([0.6, 0.5, 0.4, 0.3, 0]) @ x + 0.3 * curves
    outcome = np.array([1, 0.6, 0.3, 0, 0.8]) @ x + 0.5 * curves + np.exp(x[2] / 2)
    return _study(rng, x, logit, outcome)


def categories(rows, rng):
    """Age acts in one region only, and two conditions act only together."""
    age, region = rng.standard_normal(rows), rng.choice(["east", "north", "west"], rows)
    first, second = rng.random((2, rows)) < 0.4
    curves = 0.6 * age * (region == "west") + first * second
    columns = [age, region, first, second]
    return _study(rng, columns, -1.6 + 0.3 * age + curves, 0.5 * age + curves + first)


def kang_schafer(rows, rng):
    """Kang and Schafer (2007), with the transformed covariates."""
    z = rng.standard_normal((4, rows))
    columns = [
        np.exp(z[0] / 2),
        z[1] / (1 + np.exp(z[0])) + 10,
        (z[0] * z[2] / 25 + 0.6) ** 3,
        (z[1] + z[3] + 20) ** 2,
    ]
    logit = np.array([-1, 0.5, -0.25, -0.1]) @ z
    return _study(rng, columns, logit, 210 + np.array([27.4, 13.7, 13.7, 13.7]) @ z)


def hospitals(rows, rng):
    """Six of twenty hospitals, of lognormal sizes, treat all their patients."""
    sizes, x = rng.lognormal(0, 0.5, 20), rng.standard_normal((3, rows))
    hospital = rng.choice(20, rows, p=sizes / sizes.sum())
    x[0] += 0.3 * (hospital < 6)
    outcome = x.sum(axis=0) + 0.4 * rng.standard_normal(20)[hospital]
    return _study(rng, x, np.where(hospital < 6, np.inf, -np.inf), outcome, 1.0, hospital=hospital)


def rare_events(rows, rng, columns=50):
    """The truth is the risk ratio in the treated."""
    x = rng.standard_normal((columns, rows))
    frame, names, _ = _study(rng, x, -2 + 0.25 * x[:5].sum(axis=0), 0)
    t, risks = frame["t"].to_numpy(), expit(-2.7 + 0.25 * x[:10].sum(axis=0) + [[0], [0.5]])
    frame = frame.with_columns(y=rng.random(rows) < np.where(t, risks[1], risks[0]))
    return Study(frame, names, risks[1, t].mean() / risks[0, t].mean())


def varying_effect(rows, rng):
    """The truth is the population's."""
    x = rng.standard_normal((5, rows))
    frame, names, _ = _study(rng, x, -2.5 + 0.3 * x[:3].sum(axis=0), x[:4].sum(axis=0))
    return Study(frame.with_columns(y=pl.col("y") + pl.col("t") * (1 + 2 * x[4])), names, 1.0)


def gaps(rows, rng):
    x = rng.standard_normal((5, rows))
    logit = -2 + np.array([0.5, 0.4, 0.3, 0.2, 0]) @ x
    study = _study(rng, x, logit, x[0] + 0.5 * (x[1] + x[2] + x[4]), 1.0)
    blanked = pl.when(pl.Series(rng.random(rows) > 0.3)).then("x0")
    return study._replace(frame=study.frame.with_columns(blanked))


def sorted_by_day(rows, rng):
    x, day = rng.random((4, rows)) < 0.4, np.sort(rng.random(rows))
    return _study(rng, x, -2.5 + 0.4 * x.sum(axis=0), 0.5 * x.sum(axis=0) + 0.5 * day)


def friedman(rows, rng):
    """The function of Friedman (1991) drives both the treatment and the outcome."""
    x = rng.random((8, rows))
    curve = 10 * np.sin(np.pi * x[0] * x[1]) + 20 * (x[2] - 0.5) ** 2 + 10 * x[3] + 5 * x[4]
    return _study(rng, x, -1.2 + 0.2 * (curve - 14.4), curve / 2, 1.0)


def costs(rows, rng):
    """Many cost nothing, and the rest are lognormal. The truth is the effect in the treated."""
    x = rng.standard_normal((6, rows))
    risk = np.array([0.6, 0.7, 0.5, 0.2, 0.2, 0]) @ x
    frame, names, _ = _study(rng, x, -1.5 + np.array([0.4, 0.6, 0.4, 0, 0.2, 0.2]) @ x, 0)
    t, chance, typical = frame["t"].to_numpy(), expit(0.5 + 0.5 * risk), np.exp(1 + 0.5 * risk)
    cost = (rng.random(rows) < chance) * typical * np.exp(0.25 * t + 1.3 * rng.normal(size=rows))
    truth = (chance * typical)[t].mean() * np.exp(1.3**2 / 2) * np.expm1(0.25)
    return Study(frame.with_columns(y=cost), names, truth)


def poor_overlap(rows, rng):
    """Few controls are like the sickest treated, and the outcome bends there."""
    x = rng.standard_normal((4, rows))
    outcome = x[0] + 0.5 * x[1] + 2 * np.maximum(x[0] - 1, 0)
    return _study(rng, x, -1.5 + 2.5 * x[0] + 0.5 * x[1], outcome, 1.0)
