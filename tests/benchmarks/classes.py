"""The speed of the class verbs, and the bias of subclasses: python -m tests.benchmarks.classes"""

from functools import partial

import numpy as np

from tests.benchmarks.intervals import NAMES, SIZES, describe, simulate
from tests.benchmarks.measure import against, median_seconds, print_header, print_machine, print_row
from tests.support.advice import ignoring
from tests.support.studies import simulated

ESTIMATES = {"linear, unadjusted": ("linear", None), "curved, adjusted": ("curved", NAMES)}


def speed(rows=10_000_000):
    frame, wide = simulated(rows), simulate(1, rows, np.random.default_rng(0))["t", *NAMES]
    cases = {
        "subclass": (partial(frame.match.subclass, "t", "s"), partial(frame.sort, "s"), 1),
        "coarsened, five columns": (
            partial(wide.match.coarsened, "t", NAMES),
            partial(wide.sort, "x0"),
            2,
        ),
    }
    print_header("On 10M rows", "ms", "Ratio to the sort", "Target")
    for name, (call, sort, target) in cases.items():
        seconds = median_seconds({name: call, "sort": sort}, 3)
        print_row(
            name,
            f"{seconds[name] * 1e3:.0f}",
            against(seconds[name] / seconds["sort"], target),
            target,
        )


def errors(runs, rows):
    """For each number of classes and estimate, an array of each run's error and standard error."""
    rng, found = np.random.default_rng(rows), {}
    for _ in range(runs):
        scored = simulate(1, rows, rng).match.propensity("t", NAMES)
        for rule, classes in {
            "6": 6,
            "the root of the treated": round(scored["t"].sum() ** 0.5),
        }.items():
            matched = scored.match.subclass("t", "propensity", classes=classes)
            truths = {"linear": 1, "curved": 1 + 0.5 * matched.filter("t")["x0"].mean()}
            for name, (outcome, adjust) in ESTIMATES.items():
                estimate, error = matched.match.effect("t", outcome, adjust=adjust).row(0)[:2]
                found.setdefault((rule, name), []).append((estimate - truths[outcome], error))
    return {key: np.array(own).T for key, own in found.items()}


if __name__ == "__main__":
    print_machine()
    with ignoring("lost rows", "wide classes"):
        speed()
        by_size = [errors(200, rows) for rows in SIZES]
    print_header(
        "Classes", "Estimate", *(f"{rows:,} rows" for rows in SIZES), "Bias in the largest"
    )
    for key in by_size[0]:
        print_row(
            *key, *(describe(*own[key]) for own in by_size), f"{by_size[-1][key][0].mean():.3f}"
        )
