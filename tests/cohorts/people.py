"""The people of a recipe. Every confounder is measured, and every gap is at random."""

import numpy as np
import polars as pl
from scipy.special import expit, softmax

from tests.cohorts.recipes import ARMS, DESIGNS, OUTCOMES

ENTRY_YEARS, LONGEST_FOLLOW_UP = 10, 8


class Cohort:
    """`columns` are what the analyst sees. The other attributes are the truth.

    `chances` and `prognoses` have a row for each arm, which for two groups is controls and treated.
    """

    def __init__(self, recipe):
        self.recipe, self._rng = recipe, np.random.default_rng([1, recipe.seed])
        self.age, self.illness = self._rng.standard_normal((2, recipe.people))
        self.female = self._coin(0.5)
        self.columns = {"age": 60 + 10 * self.age, "female": self.female, "lab": self.illness}
        self._leaning = 0.4 * self.age + 0.6 * self.illness - 0.2 * self.female
        self._prognosis = 0.7 * self.age + self.illness - 0.3 * self.female
        self._add_confounders()
        self.covariates = [name for name in self.columns if name != "site"]
        self._treat()
        self._add_survey()
        self._add_outcome()
        self._add_gaps()

    def _coin(self, chance):
        return self._rng.random(self.recipe.people) < chance

    def _confound(self, leaning, prognosis):
        self._leaning = self._leaning + leaning
        self._prognosis = self._prognosis + prognosis

    def _add_confounders(self):
        recipe, rng = self.recipe, self._rng
        self.closing = np.full(recipe.people, float(LONGEST_FOLLOW_UP))
        if recipe.sites:
            site = rng.permutation(recipe.people) % recipe.sites
            quality, offset = rng.standard_normal((2, recipe.sites))[:, site]
            self._confound(0.6 * quality, 0.8 * quality)
            self.columns["lab"] = self.illness + 1.5 * offset
            self.columns["site"] = (
                np.char.add("H", site.astype(str)) if recipe.sites_are_text else site
            )
        if recipe.has_twin:
            noise = 0.2 * rng.standard_normal(recipe.people)
            self.columns["second_lab"] = 40 + 3 * (self.columns["lab"] + noise)
        if recipe.has_bend:
            bend = np.maximum(self.age - 0.3, 0) - 0.27
            self._confound(0.8 * bend, 1.2 * bend)
        if recipe.has_codes:
            for number in range(40):
                has_code = self._coin(rng.uniform(0.005, 0.03))
                self.columns[f"code{number}"] = has_code
                self._confound(0.3 * has_code, 0.4 * has_code)
        if recipe.has_closing_date:
            entry = rng.uniform(0, ENTRY_YEARS, recipe.people)
            self.columns["year"] = 2010 + entry.astype(np.int64)
            self.closing = ENTRY_YEARS + rng.choice([0, 1]) - entry
            self._confound(0.1 * (np.floor(entry) - 4.5), -0.08 * (np.floor(entry) - 4.5))

    def _treat(self):
        recipe = self.recipe
        intercept = -2.8 if recipe.has_few_treated else -1.0
        doses = np.linspace(0, 1, recipe.arms)[:, None]
        self.chances = softmax(intercept * (doses > 0) + doses * self._leaning, axis=0)
        self.arm = (self._rng.random(recipe.people) > self.chances.cumsum(axis=0)).sum(axis=0)
        self.columns["t"] = np.array(ARMS)[self.arm] if recipe.arms > 2 else self.arm
        effects = (-0.7 - 0.15 * self.illness + 0.3 * self.female) * recipe.has_effect
        self.prognoses = self._prognosis + doses * effects

    def _add_survey(self):
        recipe, rng = self.recipe, self._rng
        self.sampling = np.ones(recipe.people)
        if recipe.has_sampling:
            self.sampling = np.exp(0.4 * rng.standard_normal(recipe.people) - 0.3 * self.age)
            self.columns["sampling"] = self.sampling
        if recipe.has_clusters:
            self.columns["clinic"] = clinic = rng.integers(0, 80, recipe.people)
            self.prognoses = self.prognoses + 0.5 * rng.standard_normal(80)[clinic]

    def _of_own_arm(self, figures):
        return figures[self.arm, np.arange(self.recipe.people)]

    def _add_outcome(self):
        """`means` are the expected outcomes without a time, and `hazards` those of the others."""
        recipe, rng = self.recipe, self._rng
        self.means = self.hazards = None
        if recipe.outcome == "number":
            self.means = self.prognoses
            self.columns["y"] = self._of_own_arm(self.means) + rng.standard_normal(recipe.people)
        elif "time" not in OUTCOMES[recipe.outcome]:
            self.means = expit(0.7 * self.prognoses - 1.2)
            self.columns["y"] = self._coin(self._of_own_arm(self.means)) * 1.0
        else:
            self.hazards = 0.06 * np.exp(0.5 * self.prognoses)
            self._follow_up()

    def _follow_up(self):
        recipe, rng = self.recipe, self._rng
        self.rival_hazards = 0.03 * np.exp(0.6 * self.age) * recipe.has_rival
        self.leaving_hazards = np.full(self.hazards.shape, 0.02)
        if recipe.has_leavers:
            self.leaving_hazards[-1] = 0.08 * np.exp(0.7 * self.age)
        rates = [*map(self._of_own_arm, (self.hazards, self.leaving_hazards)), self.rival_hazards]
        with np.errstate(divide="ignore"):
            event, leaving, rival = rng.standard_exponential((3, recipe.people)) / rates
        ended, censored = np.minimum(event, rival), np.minimum(leaving, self.closing)
        if recipe.outcome == "count":
            self.columns["years"] = censored
            self.columns["y"] = rng.poisson(self._of_own_arm(self.hazards) * censored)
            return
        if recipe.has_ties:
            ended, censored = np.ceil(ended), np.ceil(censored)
        self.columns["years"] = np.minimum(ended, censored)
        self.columns["y"] = np.where(ended <= censored, 1 + (rival < event), 0)

    def _add_gaps(self):
        recipe = self.recipe
        self.is_complete = np.ones(recipe.people, bool)
        if recipe.has_gaps:
            self.is_complete = ~self._coin(expit(-1 + 0.3 * self.age - 0.4 * (self.arm > 0)))
            for name in {"lab", "second_lab"} & self.columns.keys():
                self.columns[name] = np.where(self.is_complete, self.columns[name], np.nan)
        if recipe.has_leavers and self.means is not None:
            is_lost = self._coin(expit(-1.5 + 0.8 * self.age * (self.arm == recipe.arms - 1)))
            self.columns["y"] = np.where(is_lost, np.nan, self.columns["y"])

    @property
    def frame(self):
        columns = {"person": np.arange(self.recipe.people), **self.columns}
        return pl.DataFrame(columns, nan_to_null=True)

    @property
    def arguments(self):
        """Those of the study that an analyst would ask for."""
        recipe, covariates = self.recipe, self.covariates
        if recipe.sites and not recipe.sites_are_exact:
            covariates = [*covariates, "site"]
            if not recipe.sites_are_text:
                covariates = " + ".join([*self.covariates, "C(site)"])
        outcome = OUTCOMES[recipe.outcome] | ({"event": 1} if recipe.has_rival else {})
        return DESIGNS[recipe.design] | {
            "treatment": "t",
            "covariates": covariates,
            "outcomes": {"y": outcome},
            "exact": "site" if recipe.sites_are_exact else None,
            "missing": "impute" if recipe.has_gaps else "indicate",
            "copies": 5 if recipe.has_gaps and recipe.seed % 2 else 10,
            "curves": recipe.has_bend or recipe.seed % 4 > 0,
            "sampling_weights": "sampling" if recipe.has_sampling else None,
            "cluster": "clinic" if recipe.has_clusters else None,
            "subgroups": "female" if recipe.has_subgroups else None,
        }
