"""Each design, and whom it is about: python -m tests.benchmarks.protocols [RUNS] [CASES]"""

import sys
import warnings
from collections import Counter
from functools import cache, partial

import numpy as np

from dfmatch import SD, MatchWarning
from tests.benchmarks import designs
from tests.benchmarks.measure import print_header, print_row
from tests.benchmarks.registry import NAMES, Registry

DRIFTING = {"intercept": -2.2, "strength": 1.7}
COMMON = {"intercept": -0.7}
ENTROPY = {"estimand": "ATE", "method": "entropy"}
CONTROL = {"outcomes": {"y": {"negative_control": True}}}


def varying(people):
    return people.number(0.5 + 0.4 * people.sev)


def steep(people):
    return people.number(0.5 + 0.5 * people.sev + 0.3 * people.lab)


def bent(people, slope=0.4):
    return people.number(0.5 + slope * people.sev, 0.3 * people.sev * (people.sev + people.lab))


def no_effect(people):
    return people.number(0.0)


def in_time(people):
    people.effects = np.full(people.rows, np.nan)
    return people.timed(0.12)


def registry(make, everyone=False, names=NAMES, **shape):
    @cache
    def truth():
        people = make(Registry(1_000_000, np.random.default_rng(0), **shape))
        return people.effects[people.t | everyone].mean()

    return lambda rows, rng: designs.Study(make(Registry(rows, rng, **shape)).frame, names, truth())


# The design, its rows, and the arguments of `study`.
CASES = {
    "drift": (registry(steep, **DRIFTING), 3000, {}),
    "common": (registry(varying, **COMMON), 3000, {}),
    "common and bent": (registry(bent, **COMMON), 3000, {}),
    "most treated": (registry(varying, intercept=0.5), 3000, {}),
    "no overlap": (registry(steep, intercept=-3, strength=6), 3000, {}),
    "same effect": (registry(Registry.number, **COMMON), 3000, {}),
    "same effect, steep": (registry(Registry.number, **DRIFTING), 3000, {}),
    "same effect, bent": (registry(partial(bent, slope=0), **COMMON), 3000, {}),
    "same hazard ratio": (
        registry(in_time, **COMMON),
        3000,
        {"outcomes": {"y": {"time": "years"}}},
    ),
    "ATE, full": (registry(Registry.binary, True), 2000, {"estimand": "ATE"}),
    "ATE, entropy": (registry(Registry.binary, True), 2000, ENTROPY),
    "ATE, entropy, varying": (registry(bent, True), 20_000, ENTROPY),
    "ATE, entropy, austin": (designs.austin, 1000, ENTROPY),
    "ATE, entropy, product": (designs.product, 2000, ENTROPY),
    "ATE, entropy, income": (designs.income, 2000, ENTROPY),
    "ATE, truncated": (
        registry(Registry.binary, True),
        2000,
        {"estimand": "ATE", "method": "weight", "stabilize": True, "truncate": (0.01, 0.99)},
    ),
    "ATO": (registry(Registry.number), 2000, {"estimand": "ATO"}),
    "1 to 4 greedy": (
        registry(Registry.number),
        3000,
        {"method": "nearest", "ratio": 4, "caliper": SD(0.2)},
    ),
    "plain weights, product": (designs.product, 2000, {"method": "weight", "curves": False}),
    "negative control": (registry(no_effect), 3000, CONTROL),
    "negative control, lab hidden": (
        registry(no_effect, names=[name for name in NAMES if name != "lab"]),
        3000,
        CONTROL,
    ),
}


def one_run(name, run):
    """Whether the main interval covers, whether that for all does, and the objections."""
    design, rows, options = CASES[name]
    frame, names, truth = design(rows, np.random.default_rng([rows, run]))
    with warnings.catch_warnings(action="ignore", category=MatchWarning):
        study = frame.match.study("t", names, **{"outcomes": "y", **options})
    limits = (table["conf_low", "conf_high"] for table in (study.effects[1], study.other_effects))
    main, everyone = (
        np.nan if own[0, 0] is None else own[0, 0] <= truth <= own[0, 1] for own in limits
    )
    return main, everyone, set(study.checks.filter(passes=False)["check"])


if __name__ == "__main__":
    runs = int(sys.argv[1]) if sys.argv[1:] else 200
    print_header("Design", "Covers", "All: covers", "All: null", "A check objects", "Which")
    for name in sys.argv[2:] or CASES:
        main, everyone, objections = zip(*(one_run(name, run) for run in range(runs)), strict=True)
        known = [own for own in everyone if not np.isnan(own)]
        shares = np.mean(main), np.mean(known or 0), 1 - len(known) / runs
        which = Counter(check for own in objections for check in own)
        cells = [f"{share:.1%}" for share in (*shares, np.mean(list(map(bool, objections))))]
        print_row(name, *cells, {check: f"{n / runs:.1%}" for check, n in which.most_common()})
