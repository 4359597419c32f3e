"""Slips that only the columns which a call does not name can show."""

import numpy as np
import polars as pl

from dfmatch._analysis.matched.imputations import may_number_copies
from dfmatch._analysis.matched.rows import MatchedRows
from dfmatch._columns.field import Field
from dfmatch._columns.missing import missing_rows
from dfmatch._columns.strata import number_strata
from dfmatch._errors import MatchError, warn
from dfmatch._types import Floats

_FEWEST_TO_TELL, _FEWEST_GAPS = 20, 5
_EXACT = 1e-8


def refuse_an_unimputed_copy(frame: MatchedRows) -> None:
    """mice, Stata and SPSS can stack the original rows with the imputed ones, as copy 0."""
    copies = frame.fields.imputations
    if not copies:
        return
    labels, own = frame.data[copies], set(frame.fields.match.values())
    for field, values in frame.data.items():
        if field in own or len(values) != frame.height or (gaps := missing_rows(values)) is None:
            continue
        label, count = labels[int(gaps.argmax())], int(np.count_nonzero(gaps))
        if count < _FEWEST_GAPS and (label != 0 or field in frame.fields.bystanders):
            continue
        copy_of = number_strata([labels], frame.height)[0]
        is_member = copy_of == copy_of[gaps.argmax()]
        if is_member[gaps].all() and not is_member.all():
            raise MatchError(
                f"copy {label!r} of {copies} lacks {count:,} values of {field.name!r} that the "
                "other copies have, so it seems to hold the original rows, which are no "
                "imputation. Filter it out."
            )


def warn_of_unpooled_copies(frame: MatchedRows, *, can_pool: bool = True) -> None:
    """`can_pool` says whether the verb takes `imputations`."""
    counted = frame.is_matched if frame.fields.match else slice(None)
    for field in () if frame.fields.imputations else frame.fields.bystanders:
        if not may_number_copies(field.name):
            continue
        sizes = np.unique(_numbers(frame, field)[counted], return_counts=True)[1]
        if len(sizes) > 1 and sizes.min() >= max(0.8 * sizes.max(), _FEWEST_TO_TELL):
            remedy = (
                f"Pool them with imputations={field.name!r}."
                if can_pool
                else f"Take one copy at a time, as with group_by({field.name!r})."
            )
            warn(
                "stacked copies",
                f"column {field.name!r} seems to number {len(sizes)} stacked copies, whose rows "
                "count as different people here, so counts are too large and intervals too narrow.",
                f"{remedy} If it numbers no copies, rename it.",
            )


def warn_of_forgotten_sampling(frame: MatchedRows) -> None:
    """Entropy and overlap weights give the groups equal totals, but only times those weights."""
    weights = frame.weights
    if frame.fields.sampling or frame.height < _FEWEST_TO_TELL or (weights == 1).all():
        return
    signed = np.where(frame.is_treated, weights, -weights)
    if abs(signed.sum()) <= 100 * _EXACT * weights.sum():
        return
    for field in frame.fields.bystanders:
        sizes = _numbers(frame, field)
        if sizes[:100].min() < 0:
            continue
        sizes = sizes if frame.is_matched.all() else np.where(frame.is_matched, sizes, 0)
        with np.errstate(all="ignore"):
            is_even = abs(signed @ sizes) < _EXACT * (weights @ sizes) and sizes.min() >= 0
        # A logistic score does that to the weights that are its own odds.
        if is_even and not np.isclose((weights + 1) * sizes, 1)[weights % 1 > 0].all():
            warn(
                "sampling weights",
                f"the weights make the groups alike only with column {field.name!r} as sampling "
                "weights, and this call has none.",
                f"Pass sampling_weights={field.name!r}, or whichever column weight was given.",
            )
            return


def _numbers(frame: MatchedRows, field: Field) -> Floats:
    return frame.data[field].cast(pl.Float64).to_numpy()
