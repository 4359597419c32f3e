"""Warns of what went wrong in the two groups' outcome models."""

from collections.abc import Sequence

import numpy as np

from dfmatch._analysis.effect.sample import EffectSample
from dfmatch._design.fit_warnings import listed, warn_of_terms
from dfmatch._errors import plural, warn
from dfmatch._statistics.g_computation import ModelFaults
from dfmatch._statistics.groups import both_groups
from dfmatch._types import GROUP_NAMES, Ints, Mask

MOST_CERTAIN_SHARE = 0.1


def warn_of_models(
    sample: EffectSample,
    fitted: Ints,
    matters: Mask,
    faults: Sequence[ModelFaults],
) -> Mask:
    """Of the `fitted` strata, only those that `matters` marks get a word.

    Returns those with too many certain rows for the error to mean anything.
    """

    def where(picked: Mask) -> str:
        return sample.where(np.isin(np.arange(sample.count, dtype=np.int64), fitted[picked]))

    affected = int(sum(group.unknown_rows[matters].sum() for group in faults))
    controls, treated = (group.diagnosis for group in faults)
    lost = [list(dict.fromkeys(a + b)) for a, b in zip(controls.lost, treated.lost, strict=True)]
    warn_of_terms("the outcome model", controls._replace(lost=lost), where, affected)
    wild = dict(controls.outliers)  # These have had their word.
    terms = [
        [[n for n in names if n not in wild] for names in group.unknown_terms] for group in faults
    ]
    unknown = np.array([list(map(len, group)) for group in terms]) * matters
    if (is_short := unknown.any(axis=0)).any():
        at = int(is_short.argmax())
        group = int(unknown[:, at].argmax())
        warn(
            "one-sided terms",
            f"the {GROUP_NAMES[group]}{where(is_short)} cannot show the effect of "
            f"{plural(unknown[group, at], 'term')} of the outcome model, such as a level that "
            f"only the other group has, so those are taken as 0: {listed(terms[group][at])}.",
            "Merge rare levels, or match within them with group_by.",
            terms[group][at],
            affected,
        )
    certain = np.column_stack([group.certain_rows for group in faults]) * matters[:, None]
    is_lost: Mask = ~both_groups(certain <= MOST_CERTAIN_SHARE * sample.sizes.counts[fitted])
    is_noisy = certain.any(axis=1) & ~is_lost & (not controls.outliers)
    for picked, harm in (
        (is_lost, "the estimate is null"),
        (is_noisy, "the standard error leaves out their noise"),
    ):
        if picked.any():
            at = int(picked.argmax())
            names = list(dict.fromkeys(controls.runaway[at] + treated.runaway[at]))
            warn(
                "outcome separation",
                f"the outcome model{where(picked)} predicts {certain[at].sum():.0f} rows perfectly "
                f"(separation), so {harm}."
                + (f" The terms that do it: {listed(names)}." if names else ""),
                "Adjust for fewer or coarser covariates, and for none that follows from the "
                "outcome, or drop adjust=.",
                names,
                None if picked is is_lost else int(certain[picked].sum()),
            )
    return is_lost
