"""`curves=True`: the outcome's model, with the terms that the data add in each stratum."""

from functools import partial

import numpy as np

from dfmatch._analysis.effect.outcome_model import OutcomeModel, design_for, model_of
from dfmatch._analysis.effect.sample import EffectSample
from dfmatch._analysis.effect.term_search import TermSearch
from dfmatch._columns.design import Design, Term
from dfmatch._progress import counted
from dfmatch._statistics.sums import run_starts
from dfmatch._types import Floats, Mask

FEWEST_FOR_A_TERM = 5  # Of a group's events, or else of its people.


def curved_model(sample: EffectSample) -> OutcomeModel:
    model, y, rows = model_of(sample), sample.outcomes, sample.rows.whole.groups.rows
    search, slots, names = TermSearch(sample, model), list[Floats](), []
    starts = run_starts(sample.sizes.counts.sum(axis=1))
    for stratum, most in enumerate(counted("choosing curves", _most_terms(sample).tolist())):
        part = slice(*starts[stratum : stratum + 2])
        chosen = {
            name: values
            for name, values in search.terms(stratum, most, rows[part])
            if values.any()
            if not (sample.is_binary and _separates(values, y.values[part], y.is_treated[part]))
        }
        slots += [np.zeros(len(rows)) for _ in range(len(chosen) - len(slots))]
        for slot, values in zip(slots, chosen.values(), strict=False):
            slot[part] = values
        names.append(list(chosen))
    plain = sample.rows.map(partial(design_for, model))
    return OutcomeModel(plain.map(partial(_with_slots, slots, names)), names)


def _most_terms(sample: EffectSample) -> Floats:
    """That the smaller group's model can have. HC3 errors allow for uneven weights."""
    sizes = sample.people.counts - sample.unseen if sample.spec.is_hc3 else sample.seen_sizes()
    if sample.has_events:
        sizes = np.minimum(sizes, np.minimum(sample.events, sample.non_events))
    most: Floats = (sizes.min(axis=1) + 1e-6) // FEWEST_FOR_A_TERM
    return most


def _separates(values: Floats, outcomes: Floats, is_treated: Mask) -> bool:
    """Whether a group has only one outcome where the term is 0, or where it is not."""
    cells = 4 * is_treated + 2 * (values != 0) + outcomes.astype(np.int64)
    counts = np.bincount(cells, minlength=8).reshape(4, 2)
    return bool((counts.any(axis=1) & ~counts.all(axis=1)).any())


def _with_slots(slots: list[Floats], names: list[list[str]], design: Design) -> Design:
    """The k-th added column has each stratum's k-th term, or zeros."""
    terms = list(design.terms)
    for at, slot in enumerate(slots):
        first, *others = {own[at] for own in names if own[at:]}
        values = slot
        if design.rows is not None:
            values = np.zeros(len(terms[0].values))
            values[design.rows] = slot
        terms.append(Term(f"chosen term {at + 1}" if others else first, values))
    return design._replace(terms=terms)
