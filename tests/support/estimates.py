"""Slow estimates that share no code with the package. Frames have "t" and the match columns."""

from itertools import combinations

import numpy as np
import pandas as pd
import statsmodels.api as sm
from formulaic import model_matrix
from scipy.optimize import brentq
from scipy.special import expit, logit
from scipy.stats import norm

LINKS = {"difference": lambda mean: mean, "risk_ratio": np.log, "odds_ratio": logit}


def clustered(scores, table, columns, corrected=True):
    """The meat of the sandwich, as R's vcovCL has it for several clusterings."""
    meat = 0
    for size in range(1, len(columns) + 1):
        for chosen in combinations(columns, size):
            totals = (
                pd.DataFrame(scores)
                .groupby([table[name].to_numpy() for name in chosen])
                .sum()
                .to_numpy()
            )
            meat -= (
                (-1) ** size * totals.T @ totals * (len(totals) / (len(totals) - 1)) ** corrected
            )
    return meat


def g_computation(frame, outcome, formula, measure="difference", estimand="ATT", clusters=()):
    """The estimate and its error, from one model with every interaction."""
    table = frame.drop_nulls("match_id").cast({"t": float, outcome: float}).to_pandas()
    x = model_matrix(f"t * ({formula})" if formula else "t", table)
    y, weights = table[outcome].to_numpy(), table["match_weight"].to_numpy()
    is_binary = set(y) <= {0, 1}
    family = sm.families.Binomial() if is_binary else sm.families.Gaussian()
    fit = sm.GLM(y, np.asarray(x), family, var_weights=weights).fit(tol=1e-13)
    people = table.drop_duplicates("match_row") if "match_row" in table else table
    people = people[people.t.isin({"ATT": [1], "ATC": [0], "ATE": [0, 1]}[estimand])]
    worlds = [np.asarray(x.model_spec.get_model_matrix(people.assign(t=t))) for t in (1.0, 0.0)]

    def effect(coefficients):
        predicted = (
            expit(own @ coefficients) if is_binary else own @ coefficients for own in worlds
        )
        return np.subtract(*(LINKS[measure](own.mean()) for own in predicted))

    x, mu = np.asarray(x), fit.fittedvalues
    steps = np.diag(1e-5 / np.abs(x).max(axis=0))
    gradient = np.array(
        [(effect(fit.params + h) - effect(fit.params - h)) / (2 * h.sum()) for h in steps]
    )
    reach = np.linalg.solve(x.T @ (x * (weights * family.variance(mu))[:, None]), gradient)
    columns = ["match_id", *["match_row"] * ("match_row" in table), *clusters]
    meat = clustered(x * (weights * (y - mu))[:, None], table, columns)
    value = effect(fit.params)
    error = np.sqrt(abs(reach @ meat @ reach) * (len(x) - 1) / (len(x) - x.shape[1]))
    return value if measure == "difference" else np.exp(value), error


def cox(frame, outcome, time, clusters=()):
    """The hazard ratio and its robust error, a risk set at a time."""
    table = frame.drop_nulls("match_id").to_pandas()
    table["match_weight"] /= table.groupby("t")["match_weight"].transform("mean")
    x, times, dead, weights = (
        table[name].to_numpy(float) for name in ("t", time, outcome, "match_weight")
    )

    def efron(beta):
        """The score, and each row's part in it."""
        risk, score, parts = np.exp(beta * x), 0, np.zeros(len(x))
        for moment in np.unique(times[dead == 1]):
            dies = (times == moment) & (dead == 1)
            for k in range(dies.sum()):
                present = (times >= moment) - dies * k / dies.sum()
                total = (weights * risk * present).sum()
                mean = (weights * risk * present * x).sum() / total
                score += (weights * dies * (x - mean)).sum() / dies.sum()
                parts += (x - mean) * (
                    dies / dies.sum() - present * risk * weights[dies].mean() / total
                )
        return score, parts

    beta = brentq(lambda beta: efron(beta)[0], -8, 8, xtol=1e-13)
    information = (efron(beta - 1e-5)[0] - efron(beta + 1e-5)[0]) / 2e-5
    columns = ["match_id", *["match_row"] * ("match_row" in table), *clusters]
    meat = clustered((weights * efron(beta)[1])[:, None], table, columns, corrected=False)
    return np.exp(beta), np.sqrt(meat.item()) / information


def rosenbaum(sets, gamma):
    """Each set is a list of outcomes, the treated row's first."""
    scale = 2.5 * np.median([abs(a - b) for own in sets for a, b in combinations(own, 2)])
    is_binary = {value for own in sets for value in own} <= {0, 1}
    total = variance = 0
    for own in sets:
        gaps = np.subtract.outer(own, own).astype(float)
        clipped = gaps if is_binary else np.clip(gaps / scale, -1, 1) if scale else np.sign(gaps)
        scores = clipped.sum(axis=1) / len(own)
        choices = []
        for low in range(1, len(own)):
            odds = np.where(np.arange(len(own)) < low, 1, gamma)
            mean = np.average(np.sort(scores), weights=odds)
            choices.append(
                (round(mean, 12), np.average((np.sort(scores) - mean) ** 2, weights=odds))
            )
        total, variance = total + scores[0] - max(choices)[0], variance + max(choices)[1]
    return norm.sf(total / np.sqrt(variance)) if variance > 0 else None
