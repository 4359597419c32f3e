"""Builds the pools that nearest neighbour kernels search."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dfmatch._engine.limit import Limit
from dfmatch._engine.monitor import monitored
from dfmatch._engine.sample import Sample
from dfmatch._engine.sorting import sort_rows
from dfmatch._engine.threads import Result
from dfmatch._kernels.arrays import Sorted
from dfmatch._kernels.monitor import new_monitor
from dfmatch._kernels.nearest.bitset import full_bitset
from dfmatch._kernels.nearest.box_tree import full_tree
from dfmatch._kernels.nearest.free_rows import Pool, cut_cells, find_homes, find_ties
from dfmatch._kernels.nearest.taking import Rules
from dfmatch._types import MAX_ROWS, Floats, Indices


class Search(NamedTuple):
    treated: Pool
    controls: Pool
    rules: Rules


def build_search(
    sample: Sample,
    limit: Limit,
    ratio: int,
    min_ratio: int,
    *,
    both_ways: bool = False,
    sorts_ties: bool = False,
) -> Search:
    """`both_ways`: controls search too. `sorts_ties`: equal scores go by a `within` column."""
    treated, controls = _build_pools(sample, both_ways, sorts_ties)
    ratios = min(ratio, MAX_ROWS), min(min_ratio, MAX_ROWS)
    return Search(
        treated,
        controls,
        Rules(_slot_widths(limit, treated), limit.addresses, *ratios, new_monitor()),
    )


def searching(
    sample: Sample, rules: Rules, work: Callable[[], Result], *, is_countable: bool
) -> Result:
    """If the searches are countable beforehand, the progress bar has an end."""
    total = len(sample.treated.rows) * min(rules.ratio, len(sample.controls.rows))
    return monitored(rules.monitor, sample.height, total if is_countable else None, work)


def _slot_widths(limit: Limit, treated: Pool) -> Floats:
    if limit.widths is None:
        return np.array([limit.width])
    return limit.widths[treated.ranks] if len(treated.ranks) else limit.widths


def _build_pools(sample: Sample, controls_search_too: bool, sorts_ties: bool) -> tuple[Pool, Pool]:
    within = sample.inputs.within
    groups = (sample.treated, sample.controls)
    limits = np.array(list(within.values()), float)
    values = [np.empty((len(group.rows), len(within))) for group in groups]
    for at, field in enumerate(within):
        for group, table in zip(groups, values, strict=True):
            table[:, at] = sample.numbers[field][group.rows]
    if within:
        slots = _slots_by_cell(sample, np.concatenate(values), limits, sorts_ties)
        values = [table[group.rows] for table, group in zip(values, slots, strict=True)]
    else:
        slots = [group._replace(rows=np.empty(0, np.int32)) for group in groups]
    cells_searched = 3 if within else 1
    return (
        _pool(slots[0], slots[1], values[0], limits, cells_searched),
        _pool(slots[1], slots[0], values[1], limits, cells_searched * controls_search_too),
    )


def _pool(
    group: Sorted, other: Sorted, values: Floats, limits: Floats, cells_searched: int
) -> Pool:
    scores, ranks, starts = group
    cell, tie_start = np.empty((2, len(scores)), np.int32)
    find_ties(group, cell, tie_start)
    home = np.empty((len(scores), cells_searched), np.int32)
    find_homes(group, other, home)
    free = full_bitset(len(scores))
    return Pool(
        scores, ranks, tie_start, cell, starts, home, *free, values, limits, full_tree(values)
    )


def _slots_by_cell(
    sample: Sample, values: Floats, limits: Floats, sorts_ties: bool
) -> list[Sorted]:
    """Cells are cut on the column that parts the rows best."""
    strata = np.concatenate([sample.treated.codes(), sample.controls.codes()])

    def cut(column: int) -> Indices:
        ordered = sort_rows(values[:, column], strata, len(sample.treated.starts) - 1)
        in_order, cells = np.empty((2, len(strata)), np.int32)
        cut_cells(ordered, limits[column], in_order)
        cells[ordered.rows] = in_order
        return cells

    cuts = ((cut(column), column) for column in range(len(limits)))
    cells, column = min(cuts, key=lambda cut: np.square(np.bincount(cut[0])).sum())
    count, split = int(cells.max(initial=0)) + 2, len(sample.treated.rows)
    treated = sort_rows(sample.treated.values, cells[:split], count)
    if not sorts_ties:
        return [treated, sort_rows(sample.controls.values, cells[split:], count)]
    order = sort_rows(values[split:, column]).rows
    controls = sort_rows(sample.controls.values[order], cells[split:][order], count)
    return [treated, controls._replace(rows=order[controls.rows])]
