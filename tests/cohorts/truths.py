"""What each estimate would be with no noise and no confounding, in the people whom it is about.

A population is a weight for each person. A ratio is given as its logarithm.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import logit

from tests.cohorts.recipes import HORIZON, OUTCOMES

_LINKS = {"risk_ratio": np.log, "rate_ratio": np.log, "odds_ratio": logit}


class Course(NamedTuple):
    """Of one arm, in each of some short steps of time."""

    events: np.ndarray
    at_risk: np.ndarray


def true_mean(cohort, arm, population, is_risk=False):
    """The mean outcome, risk, mean time or rate under that arm."""
    if cohort.means is not None:
        return np.average(cohort.means[arm], weights=population)
    options, hazards = OUTCOMES[cohort.recipe.outcome], cohort.hazards[arm]
    if "horizon" not in options and not is_risk:
        course = _course(cohort, arm, population)
        return course.events.sum() / course.at_risk.sum()
    either = hazards + cohort.rival_hazards
    if options.get("measure") != "rmst" or is_risk:
        return np.average(hazards / either * -np.expm1(-either * HORIZON), weights=population)
    step = 1 if cohort.recipe.has_ties else 0.05
    times = np.arange(0 if cohort.recipe.has_ties else step / 2, HORIZON, step)
    risks = hazards / either * -np.expm1(-np.outer(times, either))
    return HORIZON - step * np.average(risks, axis=1, weights=population).sum()


def true_effect(cohort, arm, population, reference=None):
    """Against arm 0. A crude comparison has another population for that."""
    reference = population if reference is None else reference
    measure = OUTCOMES[cohort.recipe.outcome].get("measure")
    if measure in ("hazard_ratio", "subdistribution_ratio"):
        return _log_hazard_ratio(_course(cohort, 0, reference), _course(cohort, arm, population))
    link = _LINKS.get(measure, float)
    return link(true_mean(cohort, arm, population)) - link(true_mean(cohort, 0, reference))


def _course(cohort, arm, population):
    """A ratio over the whole follow-up depends on how many are followed at each time."""
    recipe, hazards = cohort.recipe, cohort.hazards[arm]
    step = 1 if recipe.has_ties else 0.1
    edges = np.arange(0, cohort.closing.max() + step, step)[:, None]
    shares = population / population.sum()
    staying = np.exp(-edges[:-1] * cohort.leaving_hazards[arm]) * (cohort.closing > edges[:-1])
    followed = staying @ shares
    if recipe.outcome == "count":
        return Course(step * (staying * hazards) @ shares, step * followed)
    either = hazards + cohort.rival_hazards
    ended = -np.expm1(-edges * either)
    risks = (ended * hazards / either) @ shares
    is_free = 1 - (risks if recipe.outcome == "subdistribution" else ended @ shares)
    # At yearly visits, a rate counts the whole year in which a follow-up ends.
    is_whole_step = recipe.has_ties and recipe.outcome == "rate"
    at_risk = is_free[:-1] if is_whole_step else (is_free[:-1] + is_free[1:]) / 2
    return Course(followed * np.diff(risks), followed * step * at_risk)


def _log_hazard_ratio(controls, treated):
    """The root of the Cox model's score."""

    def score(log_ratio):
        weighted = treated.at_risk * np.exp(log_ratio)
        expected = weighted / (weighted + controls.at_risk + 1e-300)
        return treated.events.sum() - (treated.events + controls.events) @ expected

    return brentq(score, -5, 5)
