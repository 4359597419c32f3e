"""How each group's follow-up ended."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np
import polars as pl

from dfmatch._analysis.effect.sample import EffectSample
from dfmatch._statistics.follow_up import ROUNDING, median_follow_up
from dfmatch._statistics.groups import WeightedGroups
from dfmatch._types import Floats

FIGURES: Mapping[str, pl.DataType] = {
    **dict.fromkeys(("people", "events", "competing", "censored"), pl.Int64()),
    **dict.fromkeys(("person_time", "median_follow_up"), pl.Float64()),
}


def event_rows(sample: EffectSample) -> list[tuple[Any, ...]]:
    """The treated's and then the controls': the treatment's value, and `FIGURES`.

    They are unweighted, and about the whole follow-up. Of imputed copies they are means.
    """
    shard, spec = sample.rows.whole, sample.spec
    people, copies = _counted(sample)
    times, events = cast(Floats, shard.follow_up)[people.rows], shard.outcomes[people.rows]
    competing = (
        np.zeros(len(times), bool)
        if shard.is_competing is None
        else shard.is_competing[people.rows]
    )
    is_censored = (events == 0) & ~competing
    parts = np.ones(len(times)), events, competing, is_censored, times
    totals = np.array([people.total(part).sum(axis=0) / copies for part in parts])
    strata = people.strata if copies > 1 else np.zeros(len(times), np.int32)
    # Events that are counted end no one's follow-up.
    is_whole = is_censored | (not sample.has_one_event_each)
    medians = median_follow_up(times, is_whole, people.is_treated, strata, copies).mean(axis=0)
    labels, rows = shard.frame.data[spec.fields.treatment], []
    for group in (1, 0):
        if (is_member := people.is_treated == group).any():
            counts, median = map(round, totals[:4, group]), float(medians[group])
            label = labels[int(people.rows[is_member.argmax()])]
            rows.append((label, *counts, totals[4, group], None if np.isnan(median) else median))
    return rows


def people_at_risk(sample: EffectSample, group: int, times: Floats) -> Floats:
    """Without their weights."""
    people, copies = _counted(sample)
    ends = np.sort(
        cast(Floats, sample.rows.whole.follow_up)[people.rows[people.is_treated == group]]
    )
    return np.divide(
        len(ends) - np.searchsorted(ends, times * (1 - ROUNDING)), copies, dtype=np.float64
    )


def _counted(sample: EffectSample) -> tuple[WeightedGroups, int]:
    """Also the number of copies. In risk sets, a person has a follow-up from each set's time."""
    shard, fields = sample.rows.whole, sample.spec.fields
    people = shard.groups if fields.kind.has_cases else shard.people
    return people, sample.count if fields.imputations else 1
