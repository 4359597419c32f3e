"""Random cohorts against the truth: python -m tests.benchmarks.cohorts [COUNT] [FIRST SEED]"""

import multiprocessing
import os
import sys
from collections import Counter, defaultdict

import numpy as np

from tests.benchmarks.measure import print_header, print_row
from tests.cohorts.recipes import draw_recipe
from tests.cohorts.trial import run_trial


def run_trials(recipes):
    os.environ |= dict.fromkeys(["POLARS_MAX_THREADS", "OPENBLAS_NUM_THREADS"], "1")
    with multiprocessing.get_context("spawn").Pool() as pool:
        return pool.map(run_trial, recipes, chunksize=1)


def print_shares(trials):
    kinds = defaultdict(list, everyone=trials)
    for trial in trials:
        for kind in (trial.recipe.design, trial.recipe.outcome, *trial.recipe.troubles):
            kinds[kind].append(trial)
    print_header("Cohorts", "Count", "Gross", "In silence", "Refused", "Covers", "A check objects")
    for kind, members in kinds.items():
        print_row(
            kind,
            len(members),
            sum(bool(trial.gross) for trial in members),
            sum(trial.is_silently_wrong for trial in members),
            sum(bool(trial.refusal) for trial in members),
            f"{np.mean([covers for trial in members for covers in trial.covers]):.1%}",
            f"{np.mean([bool(trial.objections) for trial in members]):.0%}",
        )


def print_figures(trials):
    """A sound estimate is 0 errors off on average, with an SD of 1 or less."""
    errors_off = defaultdict(list)
    for trial in trials:
        for figure in trial.figures:
            errors_off[figure.name].append(figure.errors_off)
    print_header("Figure", "Count", "Errors off: mean", "SD")
    for name, values in sorted(errors_off.items()):
        print_row(name, len(values), f"{np.mean(values):+.2f}", f"{np.std(values):.2f}")


def print_faults(trials):
    print("\nObjections:", dict(Counter(name for t in trials for name in set(t.objections))))
    for trial in trials:
        if trial.gross or trial.refusal:
            recipe = trial.recipe
            gross = [f"{figure.name} {figure.errors_off:+.1f}" for figure in trial.gross]
            print(
                f"Seed {recipe.seed}: {recipe.people} people, {recipe.sites} sites, "
                f"{recipe.design}, {recipe.outcome}, {recipe.troubles}: "
                f"{gross or trial.refusal[:100]}. Objections: {sorted(set(trial.objections))}"
            )


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 1000
    first = int(sys.argv[2]) if sys.argv[2:] else 0
    trials = run_trials([draw_recipe(seed) for seed in range(first, first + count)])
    print_shares(trials)
    print_figures(trials)
    print_faults(trials)
