"""Plain and curved `effect`: python -m tests.benchmarks.outcome_curves [RUNS [DESIGN ...]]"""

import sys
import warnings
from functools import partial

import numpy as np

from dfmatch import SD, MatchWarning
from tests.benchmarks import designs
from tests.benchmarks.measure import against, median_seconds, print_header, print_machine, print_row

CASES = [
    ("linear", 200),
    ("linear", 5000),
    ("austin", 400),
    ("austin", 5000),
    ("costs", 400),
    ("costs", 2000),
    ("rare_events", 2500),
    ("rare_events", 10000),
    ("kang_schafer", 1000),
    ("friedman", 2000),
    ("poor_overlap", 2000),
]


def one_run(name, rows, run):
    """For weights and for pairs, plain and curved: the squared error, the cover, and the width."""
    options, rng = {}, np.random.default_rng([rows, run])
    make = getattr(designs, name)
    if name == "rare_events":
        make, options = partial(make, columns=10), {"measure": "risk_ratio"}
    frame, names, truth = make(rows, rng)
    scored, figures = frame.match.propensity("t", names, curves=True).match, []
    pairs = scored.optimal("t", "propensity", scale="logit", caliper=SD(0.2))
    for design in (scored.weight("t", "propensity", estimand="ATT"), pairs):
        for curves in (False, True):
            table = design.match.effect("t", "y", adjust=names, curves=curves, **options)
            estimate, low, high = table["estimate", "conf_low", "conf_high"].to_numpy()[0]
            figures.append([(estimate - truth) ** 2, low <= truth <= high, high - low])
    return figures


def speed(rows=1_000_000, columns=20):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((columns, rows))
    frame, names, _ = designs._study(rng, x, -1 + 0.3 * x[:4].sum(axis=0), x[:8].sum(axis=0))
    scored = frame.match.propensity("t", names).match
    for name, design in (("weights", scored.weight), ("pairs", scored.optimal)):
        effect = partial(design("t", "propensity").match.effect, "t", "y", adjust=names)
        seconds = median_seconds({"plain": effect, "curves": partial(effect, curves=True)}, 3)
        ratio = against(seconds["curves"] / seconds["plain"], 2)
        print(f"With {name}, curves take {seconds['curves']:.2f} s:", ratio, "times the plain call")


if __name__ == "__main__":
    runs, picked = int(sys.argv[1]) if sys.argv[1:] else 400, sys.argv[2:]
    warnings.simplefilter("ignore", MatchWarning)
    print_machine()
    if not picked or "speed" in picked:
        speed()
    print_header("Design", "Rows", "Weights", "With curves", "Pairs", "With curves")
    for name, rows in CASES:
        if name in picked or not picked:
            means = np.nanmean([one_run(name, rows, run) for run in range(runs)], axis=0)
            cells = (f"{e**0.5:.3f}, {covers:.1%}, {width:.2f}" for e, covers, width in means)
            print_row(name, f"{rows:,}", *cells)
