"""Runs the study of a cohort, and sets every estimate and risk that it offers beside its truth."""

import warnings
from typing import NamedTuple

import numpy as np
import polars as pl

from dfmatch import MatchError, MatchWarning
from tests.cohorts.people import Cohort
from tests.cohorts.recipes import ARMS, DESIGNS, HORIZON, MATCHES, OUTCOMES, Recipe
from tests.cohorts.truths import true_effect, true_mean

GROSS_ERRORS, GROSS_POINTS = 4, 0.05


class Figure(NamedTuple):
    name: str
    estimate: float
    error: float
    truth: float
    is_risk: bool = False

    @property
    def errors_off(self):
        return (self.estimate - self.truth) / self.error

    @property
    def is_gross(self):
        is_far = abs(self.estimate - self.truth) > GROSS_ERRORS * self.error
        if self.is_risk:
            is_material = abs(self.estimate - self.truth) > GROSS_POINTS
            return (is_far and is_material) or not 0 <= self.estimate <= 1
        return is_far


class Trial(NamedTuple):
    recipe: Recipe
    figures: list[Figure]
    covers: list[bool]  # The main interval of each comparison that has one.
    objections: list[str]
    refusal: str = ""

    @property
    def gross(self):
        return [figure for figure in self.figures if figure.is_gross]

    @property
    def is_silently_wrong(self):
        return bool(self.gross and not self.objections)


def run_trial(recipe):
    cohort = Cohort(recipe)
    with warnings.catch_warnings(action="ignore", category=MatchWarning):
        try:
            study = cohort.frame.match.study(**cohort.arguments)
        except MatchError as error:
            return Trial(recipe, [], [], [], str(error))
        # The study's code gives its means and its subgroups too.
        exec(study.code, tables := {"df": cohort.frame})
        comparisons = [_Comparison(cohort, study, tables, arm) for arm in range(1, recipe.arms)]
        figures = [figure for comparison in comparisons for figure in comparison.figures()]
    covers = [covered for comparison in comparisons for covered in comparison.covers()]
    return Trial(recipe, figures, covers, study.checks.filter(passes=False)["check"].to_list())


class _Comparison:
    """Of one arm with the reference."""

    def __init__(self, cohort, study, tables, arm):
        self._cohort, self._study, self._tables, self._arm = cohort, study, tables, arm
        recipe = cohort.recipe
        self._suffix = f"_arm{arm + 1}" if recipe.arms > 2 else ""
        self._main = "matched" if recipe.design in MATCHES else "weighted"
        self._estimand = DESIGNS[recipe.design].get("estimand", "ATT")
        self._measure = OUTCOMES[recipe.outcome].get("measure", "difference")
        self._link = np.log if self._measure.endswith("ratio") else float

    def _row(self, analysis):
        table = self._tables.get(f"{analysis}_1{self._suffix}")
        return None if table is None else table.row(0, named=True)

    def _population(self, analysis):
        """Those whom the analysis says that it is about."""
        cohort, estimand = self._cohort, self._estimand
        if analysis == "weighted" and self._main == "matched":
            estimand = "ATE" if estimand == "ATE" else "ATO"
        if estimand == "ATO":
            population = 1 / (1 / cohort.chances).sum(axis=0)
        else:
            targets = {"ATT": cohort.arm == 1, "ATC": cohort.arm == 0}
            population = targets.get(estimand, np.ones(len(cohort.arm)))
        if self._main == "matched" and analysis not in ("weighted", "all"):
            is_own_match = analysis == "complete" and "complete" in self._tables
            matched = self._tables["complete" if is_own_match else "matched"]
            people = matched.filter(pl.col("match_weight") > 0).unique(
                ["person", *{"imputation"} & set(matched.columns)]
            )
            population = population * np.bincount(people["person"], minlength=len(cohort.arm))
        if analysis == "complete":
            population = population * cohort.is_complete
        return population * cohort.sampling

    def figures(self):
        for analysis in dict.fromkeys([self._main, "weighted", "all", "unadjusted", "complete"]):
            yield from self._of_a_row(analysis, self._row(analysis), self._population(analysis))
        yield from self._crude()
        yield from self._subgroups()
        yield from self._curves()

    def covers(self):
        row = self._row(self._main)
        if row["std_error"] is not None:
            truth = true_effect(self._cohort, self._arm, self._population(self._main))
            yield bool(self._link(row["conf_low"]) <= truth <= self._link(row["conf_high"]))

    def _of_a_row(self, name, row, population, reference=None):
        if row is None or row["std_error"] is None:
            return
        cohort, error = self._cohort, row["std_error"]
        truth = true_effect(cohort, self._arm, population, reference)
        yield Figure(name, self._link(row["estimate"]), error, truth)
        has_risks = self._measure in ("difference", "risk_ratio", "odds_ratio")
        if not has_risks or cohort.recipe.outcome == "number" or "mean_treated" not in row:
            return
        # A risk is printed with no error of its own. That of the comparison is no smaller.
        groups = {
            "treated": (self._arm, population),
            "control": (0, population if reference is None else reference),
        }
        for group, (arm, people) in groups.items():
            risk, truth = row[f"mean_{group}"], true_mean(cohort, arm, people)
            scale = 1 if self._measure == "difference" else truth
            yield Figure(f"{name}: {group} risk", risk, error * scale, truth, is_risk=True)

    def _crude(self):
        """It is confounded on purpose, and says that it does not allow for drop-out."""
        cohort = self._cohort
        if not (cohort.recipe.has_leavers or cohort.recipe.has_closing_date):
            treated, controls = (cohort.sampling * (cohort.arm == arm) for arm in (self._arm, 0))
            yield from self._of_a_row("crude", self._row("crude"), treated, controls)

    def _subgroups(self):
        for name in ("subgroups", "unadjusted_subgroups"):
            table = self._tables.get(f"{name}_1{self._suffix}", pl.DataFrame())
            for row in table.iter_rows(named=True):
                is_member = self._cohort.female == (row["level"] == "True")
                yield from self._of_a_row(name, row, self._population(self._main) * is_member)

    def _curves(self):
        """The page draws them, with the main estimate's allowance for drop-out."""
        cohort, arguments = self._cohort, self._cohort.arguments
        if not cohort.recipe.is_time_to_event:
            return
        call = self._study.code.partition(f"{self._main}_1{self._suffix} =")[2].partition(")\n")[0]
        curves = self._tables[f"matched{self._suffix}"].match.survival(
            "t",
            "y",
            "years",
            times=[HORIZON],
            event=1 if cohort.recipe.has_rival else None,
            dropout=arguments["covariates"] if "dropout=" in call else None,
            cluster=arguments["cluster"],
            imputations="imputation" if cohort.recipe.has_gaps else None,
            sampling_weights=arguments["sampling_weights"],
            treated=ARMS[self._arm] if self._suffix else None,
        )
        for row in curves.iter_rows(named=True):  # A group that is not followed so long has none.
            arm = 0 if row["group"] in (0, ARMS[0]) else self._arm
            if row["std_error"]:
                truth = true_mean(cohort, arm, self._population(self._main), is_risk=True)
                yield Figure("curve", row["risk"], row["std_error"], truth, is_risk=True)
