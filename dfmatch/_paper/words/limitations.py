"""Each kind of warning in a reader's words. Its own text is for the analyst, in the appendix."""

from collections.abc import Mapping

from dfmatch._analysis.figures import capitalised
from dfmatch._errors import Concern, Kind
from dfmatch._paper.names import Names

_UNSURE = "so the interval cannot be trusted"
_MISREAD = "so the estimate may be wrong"
READERS_WORDS: Mapping[Kind, str] = {
    "column type": "a variable that may be an amount was analysed as a category",
    "far value": "one value lay far from all the others, and decided part of a model",
    "fill code": f"a value that looks like a code for 'unknown' was taken as a number, {_MISREAD}",
    "wrapped values": f"negative numbers seem to have been stored as huge ones, {_MISREAD}",
    "formula": "a term of the model may not mean what was intended",
    "competing events": f"some who may only have left counted as having an event, {_MISREAD}",
    "counted codes": f"what look like codes were counted as numbers of events, {_MISREAD}",
    "separation": "the covariates predicted some people's treatment perfectly, so they had no like",
    "outcome separation": f"the model predicted some people's outcomes perfectly, {_UNSURE}",
    "one-sided terms": "some values occurred in one group only, so their effect was taken as none",
    "collinear terms": "a term was left out of a model, since the others all but explained it",
    "one group": "some strata had only one of the two groups, and were left out",
    "few donors": "a covariate was known for too few people for its imputed values to say much",
    "overfitted score": f"the score's model had learnt each person's own treatment, {_MISREAD}",
    "row order": "the order of the data decided between equally good partners",
    "lost people": "the design left out people whom another could have kept",
    "cost of balance": "holding the balance may have cost a material share of the pairs",
    "inflated SD": "a few extreme scores widened the limit on the distance between partners",
    "wide classes": "the groups' scores still differed within their classes",
    "caliper's edge": "rounding decided some pairs at the edge of the caliper",
    "idle column": "a variable that was named for the match had no part in it",
    "all cases": "everyone counted as a case",
    "reversed score": f"the score seems to be that of another group, {_MISREAD}",
    "heavy rows": (
        "a few people carried much of a group's weight, so the interval may be too narrow"
    ),
    "limited weights": f"limiting the weights undid much of their work, {_MISREAD}",
    "estimand": (
        "the weights may be for other people than those whom the estimate is said to be about"
    ),
    "no unmatched rows": "the people who were not matched are not described",
    "broken sets": "some people were left out after the groups had been made alike",
    "lost sets": "missing values left out over a tenth of the people, so it is about the rest",
    "sampling weights": f"sampling weights seem to have been left out, {_MISREAD}",
    "stacked copies": "copies of one person seem to have counted as different people",
    "shared rows": f"different rows seem to have counted as one person, {_MISREAD}",
    "follow-up": f"the follow-up does not seem to fit the time of matching, {_MISREAD}",
    "risk sets": "the odds ratio pools the risk sets, and is not the estimate within them",
    "no estimate": "the data gave no estimate",
    "no error": "the data were too few to give a standard error",
    "no events": "everyone in one group had the same outcome, so there is no estimate",
    "few events": f"a group had very few people with one of the outcomes, {_UNSURE}",
    "small groups": f"a group's effective size was very small, {_UNSURE}",
    "short follow-up": f"few people were still followed at the time of comparison, {_UNSURE}",
    "many terms": f"the model had too many terms for so few people or events, {_UNSURE}",
    "few clusters": f"a group had few clusters, {_UNSURE}",
    "confounded clusters": "the treatment cannot be told apart from the few clusters that had it",
    "heavy sets": (
        "a few matched sets carried much of the weight, so the interval may be too narrow"
    ),
    "few followed": f"the outcome was known for too few people to model the drop-out, {_UNSURE}",
    "capped weights": "almost everyone of some kind left the study, so the estimate may be biased",
    "impossible mean": f"a model gave a risk or a mean time that is not possible, {_UNSURE}",
    "file type": "the file is not of the type that its name says",
    "figure text": "some characters could not be drawn in the figures",
}


def limitation(concern: Concern, names: Names) -> str:
    """A sentence that may go on from a colon."""
    terms = f" (this concerns {names.listed(concern.columns)})" if concern.columns else ""
    return f"{READERS_WORDS[concern.kind]}{terms}."


def placed_limitation(concern: Concern, names: Names) -> str:
    """It says in which analysis."""
    analysis = f"the {concern.analysis} analysis" if concern.analysis else ""
    outcome = "" if concern.outcome is None else names.of(concern.outcome)
    place = " of ".join(filter(None, [analysis, outcome]))
    text = limitation(concern, names)
    return f"{'In' if analysis else 'For'} {place}, {text}" if place else capitalised(text)
