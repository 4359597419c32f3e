"""Gaps and drop-out: python -m tests.benchmarks.gaps study|verbs|speed [RUNS] [CASES...]"""

import sys
import warnings
from functools import cache, partial

import numpy as np
import polars as pl

from dfmatch import MatchWarning
from tests.benchmarks.measure import against, median_seconds, print_header, print_machine, print_row
from tests.benchmarks.registry import NAMES, YEARS, Registry, many, timed_truth

IN_TIME = {"time": "years"}
RIVALS = IN_TIME | {"event": 1}
IMPUTE = {"missing": "impute"}


def varying(people):
    return people.number(0.5 + 0.4 * people.sev)


def lost_outcomes(people):
    logit = -1.3 + 0.8 * people.sev + 0.4 * people.age - 0.4 * people.t
    return varying(people).lacking("y", people.coin(logit))


def a_few_gaps(people):
    is_gap = people.rng.random(people.rows) < 0.08
    return people.lacking("sev", is_gap).lacking("lab", is_gap)


def thin_records(people):
    logit = -1.8 - 0.7 * people.t + people.binary().frame["y"].to_numpy()
    return people.lacking("sev", people.coin(logit)).lacking("lab", people.coin(logit))


def gaps_in_a_category(people):
    """The stage has four levels, whose names are in no order. The treated are staged more often."""
    stages = np.array(["c", "a", "d", "b"])[np.digitize(people.sev, [-0.3, 0.4, 1])]
    people.sev = np.digitize(people.sev, [-0.3, 0.4, 1]) * 0.75 - 0.85
    people.t = people.coin(-1.7 + 0.8 * people.sev + 0.4 * people.lab)
    people.risk = 0.9 * people.sev + 0.5 * (people.age + people.lab)
    logit = -1 - 0.7 * people.t + 0.3 * people.number().frame["y"].to_numpy()
    return people.having(t=people.t, sev=stages).lacking("sev", people.coin(logit))


def skewed_gaps(people):
    """The study sees exp(sev), which is missing for a fifth."""
    return people.number().having(sev=np.exp(people.sev)).lacking("sev", people.coin(-1.4))


def stopping(people, **options):
    return people.timed(people.stopping(), **options)


def staggered(people):
    return stopping(people, closing=people.rng.uniform(2, YEARS, people.rows))


def bent_leaving(people):
    """The Cox model of leaving is wrong."""
    return people.timed(0.08 * np.exp(people.t * (1.2 * (people.sev > 0.5) + 0.4 * people.age)))


def hospitals(people):
    """Forty hospitals differ in their outcomes and in how many they lose."""
    hospital = people.rng.integers(0, 40, people.rows)
    outcomes, losses = 0.3 * people.rng.standard_normal((2, 40))[:, hospital]
    people.number(more=outcomes * (1 + people.t)).having(hospital=hospital)
    return people.lacking("y", people.coin(-1.3 + 0.8 * people.sev + losses))


def sorted_rows(people):
    people.frame = stopping(people).frame.sort("y", "years")
    return people


def effect_of(make):
    return cache(lambda: make(many()).effects[many().t].mean())


def timed(measure, *arguments, **options):
    return partial(timed_truth, measure, *arguments, **options)


HALF, RATIO, RISK = (lambda: 0.5), timed("hazard_ratio"), timed("difference", 3)
VARYING, AT_3 = effect_of(varying), IN_TIME | {"horizon": 3}
# The rows, the design, the outcome's arguments, those of `study`, and the truth.
STUDIES = {
    "sound": (3000, Registry.number, {}, {}, HALF),
    "sound in time": (5000, lambda p: p.timed(0.12), IN_TIME, {}, RATIO),
    "lost at random": (3000, lambda p: p.number().lacking("y", p.coin(-3.2)), {}, {}, HALF),
    "stopping": (5000, stopping, IN_TIME, {}, RATIO),
    "stopping, small": (1000, stopping, IN_TIME, {}, RATIO),
    "stopping, large": (50_000, stopping, IN_TIME, {}, RATIO),
    "stopping, sorted": (5000, sorted_rows, IN_TIME, {}, RATIO),
    "stopping, risk": (5000, stopping, AT_3, {}, RISK),
    "leaving alike": (
        5000,
        lambda p: p.timed(0.12 * np.exp(0.5 * p.sev + 0.3 * p.age)),
        IN_TIME,
        {},
        RATIO,
    ),
    "crossing": (3000, Registry.crossing, IN_TIME, {}, lambda: np.nan),
    "staggered": (5000, staggered, IN_TIME, {}, RATIO),
    "staggered, risk": (5000, staggered, AT_3, {}, RISK),
    "wrong model": (5000, bent_leaving, IN_TIME, {}, RATIO),
    "tied, risk": (5000, partial(stopping, visits=2), AT_3, {}, RISK),
    "tied": (5000, partial(stopping, visits=2), IN_TIME, {}, timed("hazard_ratio", visits=2)),
    "mean time": (5000, stopping, AT_3 | {"measure": "rmst"}, {}, timed("rmst", 3)),
    "rate": (5000, stopping, IN_TIME | {"measure": "rate_ratio"}, {}, timed("rate_ratio")),
    **{
        f"competing, {name}": (
            5000,
            partial(stopping, competing=0.05),
            RIVALS | own,
            {},
            timed(name, until, 0.05),
        )
        for name, until, own in [
            ("difference", 3, {"horizon": 3}),
            ("hazard_ratio", YEARS, {}),
            ("subdistribution_ratio", YEARS, {"measure": "subdistribution_ratio"}),
        ]
    },
    "lost outcomes": (3000, lost_outcomes, {}, {}, VARYING),
    "lost outcomes, clusters": (3000, hospitals, {}, {"cluster": "hospital"}, HALF),
    "a few gaps": (5000, lambda p: a_few_gaps(p.number()), {}, {}, HALF),
    "a few gaps, imputed": (5000, lambda p: a_few_gaps(p.number()), {}, IMPUTE, HALF),
    "thin records": (3000, thin_records, {}, {}, effect_of(Registry.binary)),
    "thin records, imputed": (3000, thin_records, {}, IMPUTE, effect_of(Registry.binary)),
    "category, imputed": (3000, gaps_in_a_category, {}, IMPUTE, HALF),
    "skewed, imputed": (3000, skewed_gaps, {}, IMPUTE, HALF),
    "stopping and gaps, imputed": (5000, lambda p: a_few_gaps(stopping(p)), IN_TIME, IMPUTE, RATIO),
}


def one_study(name, run):
    """The error, whether the interval covers, whether it had `dropout`, and the objections."""
    rows, make, outcome, options, truth = STUDIES[name]
    frame = make(Registry(rows, np.random.default_rng([rows, run]))).frame
    with warnings.catch_warnings(action="ignore", category=MatchWarning):
        study = frame.match.study("t", NAMES, outcomes={"y": outcome}, **options)
    estimate, low, high = study.effects["estimate", "conf_low", "conf_high"].row(1)
    objections = study.checks.filter(passes=False)["check"].to_list()
    return estimate - truth(), low <= truth() <= high, "dropout=" in study.code, objections


def print_studies(runs, names):
    print_header("Design", "Bias", "Covers", "Has dropout", "A check objects", "Which")
    for name in names or STUDIES:
        *figures, objections = zip(*(one_study(name, run) for run in range(runs)), strict=True)
        bias, *shares = (*map(np.mean, figures), np.mean(list(map(bool, objections))))
        which = pl.Series([c for own in objections for c in own], dtype=pl.String).value_counts()
        print_row(name, f"{bias:.3f}", *(f"{share:.1%}" for share in shares), dict(which.rows()))


def one_set_of_verbs(run):
    """For each call: whether its interval covers, and whether it warned."""
    people = Registry(5000, np.random.default_rng([1, run]))
    lost = lost_outcomes(people).frame["y"]
    scored = stopping(people).frame.with_columns(z=lost).match.propensity("t", NAMES)
    weighted, given = scored.match.weight("t", "propensity").match, {"dropout": NAMES}
    paired = scored.match.nearest("t", "propensity", replace=True, keep="all").match

    def curve(verbs, time, **options):
        table = verbs.survival("t", "y", **IN_TIME, **options)
        return table.filter("group", pl.col("time") <= time)[-1]

    def smokers(**options):
        return weighted.subgroups("t", "y", "smk", **IN_TIME | options, dropout=NAMES[:-1])[1]

    ratio = {"measure": "hazard_ratio"}
    calls = {
        "weights, hazard ratio": (
            partial(weighted.effect, "t", "y", **IN_TIME, **given, **ratio),
            RATIO,
        ),
        "weights, risk": (partial(weighted.effect, "t", "y", **AT_3, **given), RISK),
        "weights, lost outcomes": (partial(weighted.effect, "t", "z", **given), VARYING),
        "reuse, hazard ratio": (
            partial(paired.effect, "t", "y", **IN_TIME, **given, **ratio),
            RATIO,
        ),
        "curve at 3": (partial(curve, weighted, 3, times=[3], **given), timed("risk", 3)),
        "whole curve at 2": (partial(curve, weighted, 2, **given), timed("risk", 2)),
        "whole curve at 4.5": (partial(curve, paired, 4.5, **given), timed("risk", 4.5)),
        "subgroup, risk": (partial(smokers, horizon=3), timed("difference", 3, smokers=True)),
        "subgroup, ratio": (partial(smokers, **ratio), timed("hazard_ratio", smokers=True)),
    }
    found = {}
    for name, (call, truth) in calls.items():
        with warnings.catch_warnings(record=True, action="always") as caught:
            low, high = call()["conf_low", "conf_high"].row(0)
        found[name] = low <= truth() <= high, bool(caught)
    return found


def print_verbs(runs, _):
    found = [one_set_of_verbs(run) for run in range(runs)]
    print_header("Call", "Covers", "Warns")
    for name in found[0]:
        print_row(name, *(f"{s:.1%}" for s in np.mean([own[name] for own in found], axis=0)))


def print_speed(*_):
    print_machine()
    rng, names = np.random.default_rng(0), [f"x{at}" for at in range(20)]
    x = rng.standard_normal((20, 100_000)) + rng.standard_normal(100_000) / 2
    frame = pl.DataFrame({"t": rng.logistic(size=100_000) + x[0] > 1, "y": x[:8].sum(axis=0)})
    x[:5][rng.random((5, 100_000)) < 0.15] = np.nan
    impute = partial(frame.with_columns(map(pl.Series, names, x)).match.impute, names)
    calls = {"impute": partial(impute, using=["t", "y"])}
    seconds = median_seconds(calls | {"fit": partial(impute().match.propensity, "t", names)}, 3)
    print(f"impute: {seconds['impute']:.1f} s,", against(seconds["impute"] / seconds["fit"], 30))
    print_header("Call", "Rows", "Pairs: s", "Times plain", "Weights: s", "Times plain")
    for rows in (1_000_000, 4_000_000):
        people = Registry(rows, rng)
        lost = lost_outcomes(people).frame["y"]
        scored = stopping(people).frame.with_columns(z=lost).match.propensity("t", NAMES).match
        frames = scored.optimal("t", "propensity", keep="all"), scored.weight("t", "propensity")
        for name, verb, options in [
            ("missing outcome", "effect", {"outcome": "z", "missing": "skip_sets"}),
            ("risk", "effect", AT_3),
            ("hazard ratio", "effect", IN_TIME | {"measure": "hazard_ratio"}),
            ("rate ratio", "effect", IN_TIME | {"measure": "rate_ratio"}),
            ("whole curve", "survival", IN_TIME),
        ]:
            cells = []
            for frame in frames:
                plain = partial(getattr(frame.match, verb), "t", **{"outcome": "y"} | options)
                with warnings.catch_warnings(action="ignore", category=MatchWarning):
                    took = median_seconds({0: plain, 1: partial(plain, dropout=NAMES)}, 3)
                cells += [f"{took[1]:.2f}", against(took[1] / took[0], 5)]
            print_row(name, f"{rows:,}", *cells)


if __name__ == "__main__":
    task = {"study": print_studies, "verbs": print_verbs, "speed": print_speed}[sys.argv[1]]
    task(int(sys.argv[2]) if sys.argv[2:] else 200, sys.argv[3:])
