"""Warns when ties make many rows share a few partners."""

from collections.abc import Callable

import numpy as np

from dfmatch._engine.sample import Sample
from dfmatch._errors import warn
from dfmatch._kernels.arrays import Pairs
from dfmatch._types import Ints


def warn_of_piles(
    sample: Sample, pairs: Pairs, runs: Ints, spread: Callable[[], Pairs] | None = None
) -> bool:
    """Compares the controls' effective size with what sharing within `runs` of ties would give.

    Returns whether it has warned.
    """
    if not len(pairs.control) or runs.max() == len(runs) - 1:
        return False
    uses = np.bincount(pairs.control, minlength=len(runs))

    def is_much_better(squares: float) -> bool:
        actual, possible = (
            len(pairs.control) ** 2 / sum_of_squares for sum_of_squares in (uses @ uses, squares)
        )
        return bool(possible > 1.5 * actual + 10)

    sizes = np.bincount(runs)
    each, extra = np.divmod(np.bincount(runs, uses), sizes)
    if not is_much_better((sizes * each**2 + extra * (2 * each + 1)).sum()):
        return False
    if spread and not is_much_better(float(np.square(np.bincount(spread().control)).sum())):
        return False
    seekers, partners = sample.nouns
    warn(
        "row order",
        f"with replace=True, ties go to the first of the tied {partners}, so "
        f"{np.count_nonzero(np.bincount(pairs.treated)):,} {seekers} share "
        f"{np.count_nonzero(uses):,} of {len(uses):,} {partners}. The estimate then rests on row "
        "order, and its interval can be far too narrow.",
        "Pass ties='spread' with a seed=, or ties='all'.",
    )
    return True
