"""Coverage, warnings and the report's checks: python -m tests.benchmarks.coverage TABLE [SHARE]

TABLE is "curves", "errors", "checks" or "balance". SHARE scales the number of runs.
"""

import sys
import warnings
from functools import partial
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

from dfmatch import SD, MatchWarning
from dfmatch._paper import report
from tests.benchmarks import designs
from tests.benchmarks.measure import print_header, print_row


class Figures(NamedTuple):
    covers: float
    error: float  # The root mean square.
    warns: float
    objects: float


def pairs(study, curves=True, balance=True, **more):
    scored = study.frame.match.propensity("t", study.covariates, curves=curves, **more)
    if not curves:  # A long tail can then give a score of 1, which has no logit.
        scored = scored.filter(scored["propensity"] < 1)
    options = {"balance": study.covariates, **more} if balance else {}
    return scored.match.optimal(
        "t", "propensity", penalty=SD(0.2), scale="logit", seed=0, keep="all", **options
    )


def plain_pairs(study, **more):
    return pairs(study, curves=False, balance=False, **more)


def cardinality(study):
    return study.frame.match.cardinality("t", study.covariates, keep="all")


def full(study):
    scored = study.frame.match.propensity("t", study.covariates)
    return scored.match.full("t", "propensity", estimand="ATE", seed=0)


def objections(matched, study):
    """The report's failing checks, without the time that its pictures take."""
    score = "propensity" if "propensity" in matched.columns else None
    with patch.object(report, "lay_out", lambda plan, findings, checks: checks):
        checks = matched.match.report("t", score, study.covariates, missing="indicate")
    return [check.title for check in checks if not check.passes]


def simulate(design, rows, runs, match=pairs, *, adjusts=True, checks=False, **effect):
    found = []
    for run in range(runs):
        study = design(rows, np.random.default_rng([rows, run]))
        with warnings.catch_warnings(record=True) as heard:
            warnings.simplefilter("always", MatchWarning)
            matched, adjust = match(study), study.covariates if adjusts else None
            table = matched.match.effect("t", "y", adjust=adjust, **effect)
        estimate, _, low, high, _ = table.to_numpy()[0]
        objects = checks and bool(objections(matched, study))
        found.append(
            [low <= study.truth <= high, (estimate - study.truth) ** 2, bool(heard), objects]
        )
    covers, squares, warns, objects = np.nanmean(found, axis=0)
    return Figures(covers, squares**0.5, warns, objects)


def curves_table(share):
    sizes = {2_000: 500, 20_000: 250, 200_000: 50}
    print_header("Design", *(f"{rows:,} rows" for rows in sizes))
    for name in ("income", "step", "square", "product", "categories", "linear", "austin"):
        cells = []
        for rows, runs in sizes.items():
            plain, curved = (
                simulate(getattr(designs, name), rows, int(share * runs), match)
                for match in (plain_pairs, pairs)
            )
            cells.append(
                f"{plain.covers:.0%}, {curved.covers:.1%} ({curved.error / plain.error:.2f})"
            )
        print_row(name, *cells)


JACKKNIFE, UNADJUSTED = {"errors": "jackknife"}, {"adjusts": False}
# Each design and its rows, its match, its options, and those that mend it.
ERRORS = {
    "hospitals": (designs.hospitals, 2400, plain_pairs, {"cluster": "hospital"}, JACKKNIFE),
    "full": (designs.austin, 1000, full, {}, JACKKNIFE),
    "full, sound": (designs.linear, 2000, full, {}, JACKKNIFE),
    "few rows": (designs.austin, 100, plain_pairs, {}, UNADJUSTED),
    "few events": (designs.rare_events, 2500, plain_pairs, {"measure": "risk_ratio"}, UNADJUSTED),
    "varying effect": (designs.varying_effect, 5000, plain_pairs, {}, {"population": True}),
    "sound, 300 rows": (designs.austin, 300, pairs, {}, JACKKNIFE),
    "sound, 1,000 rows": (designs.austin, 1000, pairs, {}, JACKKNIFE),
}


def errors_table(share):
    print_header("Design", "Covers", "Warns", "With the remedy: covers", "Warns")
    for name, (design, rows, match, given, remedy) in ERRORS.items():
        found = [
            simulate(design, rows, int(1000 * share), match, **given | more)
            for more in ({}, remedy)
        ]
        print_row(name, *(f"{figure:.1%}" for f in found for figure in (f.covers, f.warns)))


def checks_table(share):
    print_header("Design", "Rows", "Score", "Covers", "The report objects")
    indicate = {"missing": "indicate"}
    for name, rows, match, effect in (
        ("linear", 2000, pairs, {}),
        ("austin", 300, pairs, {}),
        ("austin", 1000, pairs, {}),
        ("austin", 20_000, pairs, {}),
        ("income", 2000, pairs, {}),
        ("product", 20_000, pairs, {}),
        ("income", 2000, plain_pairs, {}),
        ("income", 20_000, plain_pairs, {}),
        ("step", 20_000, plain_pairs, {}),
        ("square", 5000, plain_pairs, {}),
        ("product", 2000, plain_pairs, {}),
        ("categories", 20_000, plain_pairs, {}),
        ("kang_schafer", 1000, plain_pairs, {}),
        ("kang_schafer", 1000, pairs, {}),
        ("gaps", 3000, lambda study: pairs(study, **indicate), indicate),
    ):
        found = simulate(
            getattr(designs, name), rows, int(200 * share), match, checks=True, **effect
        )
        score = "plain" if match is plain_pairs else "advised"
        print_row(name, f"{rows:,}", score, f"{found.covers:.0%}", f"{found.objects:.0%}")


def balance_table(share):
    print_header("Design", "Rows", "Without balance=", "With it", "cardinality")
    for name, rows in (
        ("austin", 300),
        ("austin", 1000),
        ("linear", 20_000),
        ("income", 20_000),
        ("product", 2000),
    ):
        found = [
            simulate(getattr(designs, name), rows, int(400 * share), match, checks=True)
            for match in (partial(pairs, balance=False), pairs, cardinality)
        ]
        print_row(name, f"{rows:,}", *(f"{f.covers:.0%}, {f.objects:.0%}" for f in found))


if __name__ == "__main__":
    tables = {
        "curves": curves_table,
        "errors": errors_table,
        "checks": checks_table,
        "balance": balance_table,
    }
    tables[sys.argv[1]](float(sys.argv[2]) if sys.argv[2:] else 1)
