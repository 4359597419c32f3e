"""Times to events and subgroups: python -m tests.benchmarks.outcomes TABLE

TABLE is "coverage" or "speed".
"""

import sys
from functools import partial

import numpy as np
import polars as pl
from scipy.special import expit

from dfmatch import SD
from tests.benchmarks.measure import against, median_seconds, print_header, print_machine, print_row

NAMES, LOG_RATIO = [f"x{k}" for k in range(4)], -0.3
FIRST, ADJUSTED = {"time": "time", "event": 1}, {"horizon": 1, "adjust": NAMES}
EFFECTS = {
    "Risk difference, adjusted": ADJUSTED,
    "Risk ratio": {"horizon": 1, "measure": "risk_ratio"},
    "Odds ratio, adjusted": {"measure": "odds_ratio", **ADJUSTED},
    "Restricted mean time, adjusted": {"measure": "rmst", **ADJUSTED},
    "Cause-specific hazard ratio": {"measure": "hazard_ratio"},
    "Subdistribution ratio": {"measure": "subdistribution_ratio"},
    "Rate ratio": {"measure": "rate_ratio"},
}


def followed(x, t, rng):
    hazards = [0.5 * np.exp(0.3 * x[0] + 0.2 * x[1] + LOG_RATIO * t), 0.2 * np.exp(0.3 * x[2])]
    times = np.array([rng.uniform(0, 3, len(t)), *rng.exponential(1 / np.array(hazards))])
    columns = {"time": times.min(axis=0), "status": times.argmin(axis=0)}
    frame = pl.DataFrame({**dict(zip(NAMES, x, strict=True)), "t": t, **columns})
    return frame.with_columns(
        hit=pl.col("status") == 1,
        band=pl.col("x3").round().clip(-1, 1),
        y=x[0] / 2 + t + rng.standard_normal(len(t)),
    )


def cohort(rows, rng):
    x = rng.standard_normal((4, rows))
    return followed(x, rng.random(rows) < expit(-1.8 + 0.4 * x[0] + 0.3 * x[2]), rng)


def twins(rows, rng):
    """Each treated row, beside itself without the treatment."""
    x = cohort(rows, rng).filter("t")[NAMES].to_numpy().T.repeat(2, axis=1)
    places = np.arange(x.shape[1])
    return followed(x, places % 2 == 0, rng).with_columns(match_id=places // 2, match_weight=1.0)


def tables(matched):
    verbs = matched.match
    found = {name: verbs.effect("t", "status", **FIRST, **more) for name, more in EFFECTS.items()}
    curve = verbs.survival("t", "status", "time", event=1, times=[1])
    return found | {"`survival`, the treated's risk": curve.rename({"risk": "estimate"})}


def covered(rows, run, truths):
    people = cohort(rows, np.random.default_rng([rows, run]))
    scored = people.match.propensity("t", NAMES)
    matched = scored.match.optimal("t", "propensity", penalty=SD(0.2), scale="logit", seed=0)
    cases = people.match.risk_set("time", event="hit", ratio=2, seed=run)
    found = tables(matched) | {
        "`conditional`, Cox": matched.match.conditional("hit", ["t", *NAMES], time="time"),
        "`conditional`, case-control": cases.match.conditional("match_case", ["t", *NAMES]),
    }
    covers = {
        name: table["conf_low"][0] <= truths.get(name, np.exp(LOG_RATIO)) <= table["conf_high"][0]
        for name, table in found.items()
    }
    p_value = matched.match.subgroups("t", "y", "band", adjust=NAMES)["p_interaction"][0]
    return covers | {"No interaction: p is above 0.05": p_value > 0.05}


def coverage_table():
    large = tables(twins(12_000_000, np.random.default_rng(0)))
    truths, sizes = {name: t["estimate"][0] for name, t in large.items()}, {2000: 1500, 50_000: 600}
    shares = [
        pl.DataFrame([covered(rows, run, truths) for run in range(runs)]).mean()
        for rows, runs in sizes.items()
    ]
    print_header("Estimate", *(f"{rows:,} rows" for rows in sizes))
    for name in shares[0].columns:
        print_row(name, *(f"{share[name].item():.1%}" for share in shares))


def speed_table():
    from lifelines import CoxPHFitter
    from statsmodels.discrete.conditional_models import ConditionalLogit

    rng, places = np.random.default_rng(0), np.arange(1_000_000)
    frame = followed(rng.standard_normal((4, len(places))), places % 2 == 0, rng)
    frame = frame.with_columns(match_id=places // 2, match_weight=1.0)
    effect, terms = partial(frame.match.effect, "t", "status", **FIRST), ["t", *NAMES]
    few = frame.head(20_000)[[*terms, "hit", "time", "match_id"]].cast(float).to_pandas()
    calls = {
        "hazard ratio": partial(effect, measure="hazard_ratio"),
        "risk at a horizon": partial(effect, horizon=1),
        "Fine and Gray": partial(effect, measure="subdistribution_ratio"),
        "conditional, logistic": partial(frame.match.conditional, "hit", terms),
        "conditional, Cox": partial(frame.match.conditional, "hit", terms, time="time"),
    }
    peers = {
        "lifelines' Cox model, 20,000 rows": lambda: CoxPHFitter().fit(
            few[["t", "hit", "time"]], "time", "hit"
        ),
        "statsmodels' conditional logit, 20,000 rows": lambda: ConditionalLogit(
            few["hit"], few[terms], groups=few["match_id"]
        ).fit(disp=False),
    }
    seconds = median_seconds(calls, 5) | median_seconds(peers, 1)
    print_machine()
    print_header("On 1M matched rows", "ms", "Times the hazard ratio")
    for name, taken in seconds.items():
        ratio = against(taken / seconds["hazard ratio"], 3 if name in calls else None)
        print_row(name, f"{taken * 1e3:.0f}", ratio)


if __name__ == "__main__":
    {"coverage": coverage_table, "speed": speed_table}[sys.argv[1]]()
