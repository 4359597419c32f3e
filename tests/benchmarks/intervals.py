"""How often the 95% interval covers, by size: python -m tests.benchmarks.intervals [RUNS]

The truth is the effect in the matched treated. Small studies run many to a call, as strata.
"""

import sys
import warnings

import numpy as np
import polars as pl
from scipy.optimize import brentq
from scipy.special import expit

from dfmatch import SD, MatchWarning
from tests.benchmarks.measure import print_header, print_row

SIZES = (2_000, 20_000, 200_000)
ROWS_IN_A_CALL = 400_000
NAMES = [f"x{k}" for k in range(5)]
HAZARD = {"measure": "hazard_ratio", "time": "time"}
ESTIMATES = {
    "linear, unadjusted": ("linear", {}),
    "linear, adjusted": ("linear", {"adjust": NAMES}),
    "curved, unadjusted": ("curved", {}),
    "curved, adjusted": ("curved", {"adjust": NAMES}),
    "risk ratio, unadjusted": ("ill", {"measure": "risk_ratio"}),
    "risk ratio, adjusted": ("ill", {"measure": "risk_ratio", "adjust": NAMES}),
    "hazard ratio": ("dead", HAZARD),
}
LIMITS = ("caliper", "penalty")
OWN_HAZARD_RATIO, LAST_DAY = 0.7, 1.0


def simulate(count, rows, rng):
    x = rng.standard_normal((5, count * rows))
    t = rng.random(count * rows) < expit(-1.2 + np.array([0.6, 0.5, 0.4, 0.3, 0]) @ x)
    linear, noise = np.array([1, 0.6, 0.3, 0, 0.8]) @ x, rng.standard_normal(len(t))
    curves = 0.5 * x[0] ** 2 + 0.5 * x[0] * x[1] + np.exp(x[2] / 2)
    risks = expit(-2.5 + 0.5 * (linear + curves) + np.array([[0], [0.5]]))
    rate = np.exp(-1 + 0.5 * linear)
    life = rng.exponential(size=len(t)) / (rate * OWN_HAZARD_RATIO**t)
    return pl.DataFrame(
        {
            "run": np.arange(len(t)) // rows,
            **dict(zip(NAMES, x, strict=True)),
            "t": t,
            "linear": linear + t + noise,
            "curved": linear + curves + t * (1 + 0.5 * x[0]) + noise,
            "ill": rng.random(len(t)) < np.where(t, risks[1], risks[0]),
            "dead": life < LAST_DAY,
            "time": np.minimum(life, LAST_DAY),
            "risk_without": risks[0],
            "risk_with": risks[1],
            "rate": rate,
        }
    )


def marginal_hazard_ratio(rates):
    """What Cox's model would give on these people, endlessly repeated with and without it."""
    counts, edges = np.histogram(np.log(rates), 200)
    days = (np.arange(100) + 0.5) / 100 * LAST_DAY
    alive, dying = [], []
    for ratio in (1, OWN_HAZARD_RATIO):
        own = np.exp((edges[1:] + edges[:-1]) / 2) * ratio
        surviving = counts * np.exp(-np.outer(days, own))
        alive.append(surviving.sum(axis=1))
        dying.append(surviving @ own)

    def score(ratio):
        return (dying[1] - sum(dying) * ratio * alive[1] / (alive[0] + ratio * alive[1])).sum()

    return brentq(score, 0.3, 1.5)


def truths(matched):
    """On the scale of `std_error`."""
    by_run = (
        matched.filter("t")
        .group_by("run")
        .agg(
            linear=pl.lit(1.0),
            curved=1 + 0.5 * pl.mean("x0"),
            ill=(pl.mean("risk_with") / pl.mean("risk_without")).log(),
            dead="rate",
        )
        .sort("run")
    )
    return by_run.with_columns(
        dead=np.log([marginal_hazard_ratio(own.to_numpy()) for own in by_run["dead"]])
    )


def errors(runs, rows, limits=LIMITS, estimates=ESTIMATES, seed=0):
    """For each limit and estimate, an array of each run's error and standard error."""
    rng, found = np.random.default_rng([seed, rows]), {}
    at_once = max(ROWS_IN_A_CALL // rows, 1)
    for done in range(0, runs, at_once):
        scored = (
            simulate(min(at_once, runs - done), rows, rng)
            .match.group_by("run")
            .propensity("t", NAMES)
        )
        for limit in limits:
            # An expression takes SD in its own group, as a single study would.
            sets = pl.col("propensity").match.optimal("t", scale="logit", **{limit: SD(0.2)})
            matched = (
                scored.with_columns(sets=sets.over("run")).unnest("sets").drop_nulls("match_id")
            )
            true = truths(matched)
            for name, (outcome, options) in estimates.items():
                table = matched.match.group_by("run").effect("t", outcome, **options).sort("run")
                estimate = table["estimate"].log() if "measure" in options else table["estimate"]
                found.setdefault((limit, name), []).append(
                    [estimate - true[outcome], table["std_error"]]
                )
    return {key: np.hstack(parts) for key, parts in found.items()}


def covers(error, standard_error):
    return np.mean(np.abs(error) <= 1.959964 * standard_error)


def two_valued(ties, runs, rows=2000, seed=0):
    """Matching with replacement on a score with two values. The effect is 1."""
    rng = np.random.default_rng(seed)
    high = rng.random(runs * rows) < 0.5
    t = rng.random(len(high)) < 0.2 + 0.2 * high
    frame = pl.DataFrame(
        {
            "run": np.arange(len(t)) // rows,
            "t": t,
            "s": 0.2 + 0.2 * high,
            "y": 1.0 * t + high + rng.standard_normal(len(t)),
        }
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore" if ties == "first" else "error", MatchWarning)
        warnings.filterwarnings("ignore", "row order")  # That order is random here.
        table = pl.concat(
            part.match.nearest("t", "s", replace=True, ties=ties).match.effect("t", "y")
            for part in frame.partition_by("run")
        )
    return (table["estimate"] - 1).to_numpy(), table["std_error"].to_numpy()


def describe(error, standard_error):
    """Coverage, then the bias and the mean standard error over the SD of the errors."""
    spread = error.std(ddof=1)
    bias, width = error.mean() / spread, standard_error.mean() / spread
    return f"{covers(error, standard_error):.1%} ({bias:+.1f}, {width:.2f})"


if __name__ == "__main__":
    runs = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    by_size = [errors(runs, rows) for rows in SIZES]
    print_header("Limit", "Estimate", *(f"{rows:,} rows" for rows in SIZES))
    for key in by_size[0]:
        print_row(*key, *(describe(*own[key]) for own in by_size))
    print_header("ties", "500 rows", "2,000 rows")
    for ties in ("first", "spread", "all"):
        print_row(ties, *(describe(*two_valued(ties, runs, rows)) for rows in (500, 2000)))
