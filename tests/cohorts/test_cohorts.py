"""A few of the random cohorts. `tests.benchmarks.cohorts` runs a thousand."""

import inspect
from dataclasses import replace

import polars as pl
import pytest

from tests.cohorts.people import Cohort
from tests.cohorts.recipes import Recipe, draw_recipe
from tests.cohorts.trial import run_trial

# Each of these once gave a gross error.
TROUBLED = {
    "closing date": Recipe(0, 5000, "pairs", "risk", has_closing_date=True, has_effect=True),
    "shared gaps": Recipe(1, 1500, "inverse", "number", has_twin=True, has_gaps=True),
    "exact sites": Recipe(2, 1500, "pairs", "number", sites=6, sites_are_exact=True),
    "exact sites and a hazard": Recipe(3, 5000, "full", "hazard", sites=30, sites_are_exact=True),
    "families": Recipe(4, 1500, "greedy", "number", sites=500, sites_are_exact=True),
    "families with few treated": draw_recipe(1994),
    "a ratio among the last entrants": draw_recipe(6),
    "many sites and gaps": Recipe(
        5, 1500, "pairs", "number", sites=120, sites_are_exact=True, has_gaps=True
    ),
}
# These change no estimate, or are the user's own work.
NOT_DRAWN = {"self", "labels", "median", "title", "prefix", "seed", "treated", "score"}


@pytest.mark.parametrize("name", TROUBLED)
def test_a_known_trouble_gives_no_gross_error(name):
    trial = run_trial(TROUBLED[name])
    assert trial.figures
    assert not trial.gross


@pytest.mark.parametrize("seed", [3, 4, 9, 13, 14, 16, 18, 22])
def test_a_random_cohort_gives_no_gross_error(seed):
    trial = run_trial(draw_recipe(seed))
    assert trial.figures
    assert not trial.gross


def test_a_trial_sees_a_gross_error(monkeypatch):
    arguments = Cohort.arguments.fget
    without_the_lab = property(lambda cohort: arguments(cohort) | {"covariates": ["age"]})
    monkeypatch.setattr(Cohort, "arguments", without_the_lab)
    assert run_trial(Recipe(0, 1500, "pairs", "number")).is_silently_wrong


def test_every_option_of_a_study_is_drawn():
    recipes = (replace(draw_recipe(seed), people=30, sites=0) for seed in range(200))
    drawn = {name for recipe in recipes for name in Cohort(recipe).arguments}
    assert set(inspect.signature(pl.DataFrame().match.study).parameters) - drawn <= NOT_DRAWN
