"""Remedies in the arguments that `study` takes."""

from dfmatch._errors import Remedies

_AGAIN = "Filter out the people who have no like in the other group, run it again, and say so."
_COARSER = "Use fewer or coarser covariates, or give the outcome {'adjust': None} in outcomes=."
_JACKKNIFE = "Give the outcome {'errors': 'jackknife'} in outcomes=."
_GIVE_ALL = "Say so, and give the row 'all' of other_effects beside it, unless that is null."
_MORE_PEOPLE = "Pass fewer columns as exact=, or merge small subgroups."

# By the check's title.
ADVICE = {
    "Who was dropped": _GIVE_ALL,
    "Drift": _GIVE_ALL,
    "Overlap": _AGAIN,
    "Balance": "Merge rare levels, or pass fewer columns as exact=.",
    "Curves": "Give the covariates as a formula, and add that term to it.",
    "Effective size": f"{_MORE_PEOPLE} If a few rows carry the weight, use another estimand=.",
    "Score gap": _AGAIN,
    "Gaps": "Pass missing='impute'.",
    "Drop-out": "Give the outcome {'dropout': True} in outcomes=.",
    "Proportional hazards": "Give the outcome a 'horizon' in outcomes=, to compare risks by then.",
}
REMEDIES: Remedies = {
    "inflated SD": _AGAIN,
    "heavy rows": _AGAIN,
    "lost people": "Pass a lower ratio=, or method='nearest', which gives each one partner first.",
    "limited weights": "Drop truncate=, or pass estimand='ATO', whose weights need no limit.",
    "reversed score": "Check treated=, or pass 1 less it as score=.",
    "cost of balance": "Report who was left out, or make that covariate coarser.",
    "broken sets": "Leave 'missing' out of the outcome's arguments in outcomes=.",
    "lost sets": (
        "For an outcome without a time, give it {'dropout': True} in outcomes=, which keeps them. "
        "Otherwise leave out the rows that lack it first, and say so."
    ),
    "few donors": "Use fewer or coarser covariates, or leave out the one that is so seldom known.",
    "few followed": "Give the outcome a shorter list of covariates as its 'dropout' in outcomes=.",
    "stacked copies": (
        "Run the study on the original rows with missing='impute', or use the verbs, which can "
        "pool your copies. If that column numbers no copies, rename it."
    ),
    "one-sided terms": "Merge rare levels, or pass their column as exact=.",
    "outcome separation": _COARSER,
    "many terms": _COARSER,
    "no events": (
        "Report the counts, or give the outcome {'measure': 'difference', 'adjust': None}."
    ),
    "impossible mean": "Report the counts, or give the outcome {'adjust': None, 'dropout': None}.",
    "few events": "Report the counts, and use an exact test.",
    "no error": f"{_MORE_PEOPLE} Or use finer clusters.",
    "no estimate": f"Check the outcome and its time. {_MORE_PEOPLE}",
    "small groups": ADVICE["Effective size"],
    "short follow-up": "Give the outcome an earlier 'horizon' in outcomes=.",
    "counted codes": "If they are codes, give the outcome 'event' and 'censored' in outcomes=.",
    "competing events": (
        "If they only left the study, list them as the outcome's 'censored' in outcomes=. If their "
        "status is not known, make it a missing value."
    ),
    "few clusters": _JACKKNIFE,
    "heavy sets": _JACKKNIFE,
    "confounded clusters": (
        "If the clusters have both groups, pass them as exact=, and not cluster=."
    ),
}
