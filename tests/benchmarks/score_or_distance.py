"""A score against a distance: python -m tests.benchmarks.score_or_distance [RUNS]

The studies are those of `intervals`, with the curved outcome, and with or without 15 further
covariates that are noise.
"""

import sys

import numpy as np
import polars as pl

from dfmatch import SD, Mahalanobis
from tests.benchmarks.intervals import NAMES, covers, simulate
from tests.benchmarks.measure import print_header, print_row

NOISE = [f"z{k}" for k in range(15)]


def matches(scored, names):
    score, distance = ("t", "propensity"), Mahalanobis(names)
    return {
        "score, penalty": scored.match.optimal(*score, penalty=SD(0.2), scale="logit", keep="all"),
        "Mahalanobis": scored.match.optimal("t", distance=distance, keep="all"),
        "Mahalanobis, caliper": scored.match.optimal(
            *score, distance=distance, caliper=SD(0.2), scale="logit", keep="all"
        ),
    }


def compare(runs, rows, names):
    """For each method: the share matched, largest SMD, both errors, and the adjusted coverage."""
    rng, found = np.random.default_rng(rows), {}
    for _ in range(runs):
        frame = simulate(1, rows, rng).with_columns(
            pl.Series(name, rng.standard_normal(rows)) for name in NOISE
        )
        for name, matched in matches(frame.match.propensity("t", names), names).items():
            treated = matched.filter("t").drop_nulls("match_id")
            plain, adjusted = (
                matched.match.effect("t", "curved", adjust=own).row(0) for own in (None, names)
            )
            truth, balance = 1 + 0.5 * treated["x0"].mean(), matched.match.balance("t", NAMES)
            figures = (
                treated.height / frame["t"].sum(),
                balance["smd_after"].abs().max(),
                plain[0] - truth,
                adjusted[0] - truth,
                adjusted[1],
            )
            found.setdefault(name, []).append(figures)
    summary = {}
    for name, own in found.items():
        share, smd, plain, adjusted, error = np.array(own).T
        summary[name] = (
            share.mean(),
            smd.mean(),
            *(np.sqrt(np.mean(e**2)) for e in (plain, adjusted)),
            covers(adjusted, error),
        )
    return summary


if __name__ == "__main__":
    runs = int(sys.argv[1]) if len(sys.argv) > 1 else 500
    print_header(
        "Rows",
        "Covariates",
        "Method",
        "Treated matched",
        "Largest SMD",
        "Error",
        "Adjusted error",
        "Covers",
    )
    for rows, names in ((2000, NAMES), (2000, NAMES + NOISE), (20_000, NAMES)):
        for name, (share, *sizes, covered) in compare(runs, rows, names).items():
            print_row(
                f"{rows:,}",
                len(names),
                name,
                f"{share:.0%}",
                *(f"{own:.3f}" for own in sizes),
                f"{covered:.0%}",
            )
