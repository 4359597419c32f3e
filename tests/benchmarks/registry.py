"""A simulated registry with gaps and drop-out. The truth is the effect in all the treated."""

from functools import cache

import numpy as np
import polars as pl
from scipy.optimize import brentq
from scipy.special import expit

NAMES = ["age", "bmi", "sev", "lab", "dm", "fem", "smk"]
YEARS, RATIO = 5.0, 0.7


class Registry:
    """Each method adds an outcome or takes some values away, and returns the registry."""

    def __init__(self, rows, rng, intercept=-1.5, strength=1.0):
        self.rows, self.rng, e = rows, rng, rng.standard_normal((4, rows))
        self.age, self.bmi, self.sev = e[0], e[1], 0.4 * e[0] + 0.9 * e[2]
        self.lab, self.dm = 0.5 * self.sev + 0.85 * e[3], self.coin(-1 + 0.5 * (e[0] + e[1]))
        self.fem, self.smk = rng.random(rows) < 0.5, rng.random(rows) < 0.25
        x = np.array([getattr(self, name) for name in NAMES], float)
        self.t = self.coin(intercept + strength * np.array([0.3, 0, 0.5, 0.4, 0.4, -0.2, 0.3]) @ x)
        self.risk = np.array([0.5, 0.2, 0.6, 0.5, 0.4, -0.2, 0.3]) @ x
        self.frame = pl.DataFrame({name: getattr(self, name) for name in [*NAMES, "t"]})

    def coin(self, logit):
        return self.rng.random(self.rows) < expit(logit)

    def having(self, **columns):
        self.frame = self.frame.with_columns(pl.Series(k, v) for k, v in columns.items())
        return self

    def lacking(self, name, is_gap):
        self.frame = self.frame.with_columns(pl.when(pl.Series(~is_gap)).then(name))
        return self

    def number(self, effect=0.5, more=0.0):
        self.effects = np.broadcast_to(effect, self.rows)
        noise = 1.5 * self.rng.standard_normal(self.rows)
        return self.having(y=self.risk + more + effect * self.t + noise)

    def binary(self):
        self.effects = expit(self.risk - 2.2) - expit(self.risk - 1.8)
        return self.having(y=self.coin(self.risk - 1.8 - 0.4 * self.t))

    def timed(self, leaving=0.0, closing=YEARS, competing=0.0, visits=None):
        """`y` is 1 for the event and 2 for its rival. With `visits`, times are rounded up."""
        hazard = 0.08 * np.exp(0.7 * self.risk) * np.where(self.t, RATIO, 1)
        rates = hazard, competing * np.exp(0.5 * self.age), leaving + np.zeros(self.rows)
        with np.errstate(divide="ignore"):
            times = self.rng.standard_exponential((3, self.rows)) / np.array(rates)
        times = times if visits is None else np.ceil(times * visits) / visits
        ended, left = times[:2].min(axis=0), np.minimum(times[2], closing)
        kinds = 1 + (times[1] < times[0])
        return self.having(y=(ended <= left) * kinds, years=np.minimum(ended, left))

    def stopping(self):
        """The frail stop treatment sooner."""
        return 0.12 * np.exp(self.t * (0.7 * self.sev + 0.4 * self.age))

    def crossing(self):
        base, draw = 0.08 * np.exp(0.7 * self.risk), self.rng.standard_exponential(self.rows)
        early, late = (base * np.where(self.t, ratio, 1) for ratio in (1.5, 0.6))
        times = np.where(draw < early, draw / early, 1 + (draw - early) / late)
        ends = self.rng.uniform(1, YEARS, self.rows)
        return self.having(y=times <= ends, years=np.minimum(times, ends))


@cache
def many():
    return Registry(1_000_000, np.random.default_rng(0))


@cache
def timed_truth(measure, horizon=YEARS, competing=0.0, visits=None, smokers=None):
    """From the treated's own risks under each treatment, with no drop-out."""
    people, step = many(), 1 / (visits or 50)
    picked = np.flatnonzero(people.t & (True if smokers is None else people.smk == smokers))
    picked, times = picked[:60_000], np.arange(0, horizon + step / 2, step)
    rival, curves = competing * np.exp(0.5 * people.age[picked]), []
    for ratio in (1, RATIO):
        hazard = 0.08 * np.exp(0.7 * people.risk[picked]) * ratio
        ended = -np.expm1(-np.outer(times, hazard + rival))
        curves.append([(ended * hazard / (hazard + rival)).mean(axis=1), ended.mean(axis=1)])
    risks, ended = np.array(curves).swapaxes(0, 1)

    def middles(curve):
        return (curve[:, 1:] + curve[:, :-1]) / 2

    at_risk = 1 - middles(risks if measure == "subdistribution_ratio" else ended)
    events = np.diff(risks)

    def score(ratio):
        return events[1].sum() - events.sum(axis=0) @ (1 / (1 + at_risk[0] / at_risk[1] / ratio))

    return {
        "risk": lambda: risks[1, -1],
        "difference": lambda: risks[1, -1] - risks[0, -1],
        "rmst": lambda: -step * np.diff(middles(risks).sum(axis=1))[0],
        "rate_ratio": lambda: np.divide(*(events.sum(axis=1) / at_risk.sum(axis=1))[::-1]),
    }.get(measure, lambda: brentq(score, 0.1, 10))()
