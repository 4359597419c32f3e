"""Weights, beside matches: python -m tests.benchmarks.weights TABLE

TABLE is "coverage", "choice" or "speed".
"""

import sys
from functools import partial

from tests.benchmarks import designs
from tests.benchmarks.coverage import pairs, simulate
from tests.benchmarks.measure import against, median_seconds, print_header, print_machine, print_row
from tests.benchmarks.study import NAMES, ROWS, people

ESTIMANDS = ("ATT", "ATC", "ATE", "ATO")


def weighted(study, estimand="ATT", curves=False):
    scored = study.frame.match.propensity("t", study.covariates, curves=curves)
    scored = scored.filter(scored["propensity"].is_between(1e-100, 1, closed="none"))
    return scored.match.weight("t", "propensity", estimand=estimand)


def balanced(study):
    return study.frame.match.weight("t", balance=study.covariates)


def coverage_table():
    methods = {name: partial(weighted, estimand=name) for name in ESTIMANDS} | {"entropy": balanced}
    print_header("Design", "Rows", *methods)
    sound = ("linear", 2000), ("linear", 20_000), ("austin", 300), ("austin", 1000)
    for name, rows in (*sound, ("poor_overlap", 2000)):
        can_balance = rows > 300 and (name, rows) in sound  # Or such weights may not exist.
        used = [method for method in methods.values() if can_balance or method is not balanced]
        found = [simulate(getattr(designs, name), rows, 1000, method) for method in used]
        cells = [f"{f.covers:.1%} ({f.warns:.0%})" for f in found]
        print_row(name, f"{rows:,}", *cells, *["not run"] * (len(methods) - len(used)))


def choice_table():
    curved = partial(weighted, curves=True)
    methods = {"pairs": pairs, "ATT": curved, "ATO": partial(curved, estimand="ATO")}
    print_header("Design", *methods, "entropy")
    for name in ("linear", "austin", "income", "product"):
        design = getattr(designs, name)
        found = [simulate(design, 2000, 400, method) for method in (*methods.values(), balanced)]
        print_row(name, *(f"{f.error:.3f}; {f.covers:.0%}; {f.warns:.0%}" for f in found))


def speed_table():
    frame = people(ROWS)
    weight = frame.match.propensity("t", NAMES).match.weight
    calls = {
        "sort": (partial(frame.sort, "x0"), "sort", None),
        "propensity": (partial(frame.match.propensity, "t", NAMES), "sort", None),
        "from a score": (partial(weight, "t", "propensity"), "sort", 0.5),
        "with a cap": (partial(weight, "t", "propensity", cap=0.99), "sort", None),
        "entropy balancing": (partial(weight, "t", balance=NAMES), "propensity", 2),
    }
    seconds = median_seconds({name: call for name, (call, _, _) in calls.items()}, 5)
    print_machine()
    print_header("On 1M rows", "ms", "Compared with", "Ratio")
    for name, (_, base, target) in calls.items():
        ratio = against(seconds[name] / seconds[base], target)
        print_row(name, f"{seconds[name] * 1e3:.0f}", base, ratio)


if __name__ == "__main__":
    {"coverage": coverage_table, "choice": choice_table, "speed": speed_table}[sys.argv[1]]()
