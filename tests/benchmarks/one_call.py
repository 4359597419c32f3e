"""`study` on every simulated design: python -m tests.benchmarks.one_call [RUNS]"""

import sys
import warnings

import numpy as np

from dfmatch import MatchWarning
from tests.benchmarks import designs
from tests.benchmarks.measure import print_header, print_row

CASES = [
    ("income", 2000, {}),
    ("step", 2000, {}),
    ("square", 5000, {}),
    ("product", 2000, {}),
    ("austin", 100, {}),
    ("austin", 1000, {}),
    ("austin", 1000, {"estimand": "ATE"}),
    ("hospitals", 2400, {"cluster": "hospital"}),
    ("rare_events", 2500, {"outcomes": {"y": {"measure": "risk_ratio"}}}),
    ("varying_effect", 5000, {}),
    ("sorted_by_day", 5000, {}),
    ("gaps", 3000, {}),
    ("kang_schafer", 1000, {}),
]


def one_run(name, rows, options, run):
    """Whether the main interval covers, and whether a check objects."""
    frame, names, truth = getattr(designs, name)(rows, np.random.default_rng([rows, run]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MatchWarning)  # They are among the checks.
        found = frame.match.study("t", names, **{"outcomes": "y", **options})
    low, high = found.effects["conf_low", "conf_high"].to_numpy()[1]
    return low <= truth <= high, not found.checks["passes"].all()


if __name__ == "__main__":
    runs = int(sys.argv[1]) if sys.argv[1:] else 200
    print_header("Design", "Rows", "Covers", "A check objects")
    for name, rows, options in CASES:
        shares = np.mean([one_run(name, rows, options, run) for run in range(runs)], axis=0)
        print_row(
            f"{name} {options.get('estimand', '')}", f"{rows:,}", *(f"{s:.1%}" for s in shares)
        )
