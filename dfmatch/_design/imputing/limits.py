"""Refuses an imputation that is too large, before any work."""

from dfmatch._columns.design import MOST_CELLS
from dfmatch._errors import MatchError
from dfmatch._types import MAX_ROWS

MOST_PREDICTORS = 1_000
MOST_STACKED_VALUES = 2_000_000_000


def check_stack(height: int, width: int, copies: int) -> None:
    rows = max(height, 1) * copies
    if rows * (width + 1) > MOST_STACKED_VALUES or rows > MAX_ROWS:
        raise MatchError(
            f"copies={copies:,} of {height:,} rows and {width:,} columns are too large: the stack "
            f"would hold {rows * (width + 1):,} values, and the limit is {MOST_STACKED_VALUES:,}. "
            "Make fewer copies, or select fewer columns first."
        )


def check_model(height: int, widths: dict[str, int]) -> None:
    """`widths` are each column's number of terms."""
    terms, widest = sum(widths.values()), max(widths, key=widths.__getitem__)
    most = min(MOST_PREDICTORS, MOST_CELLS // height)
    if terms > most:
        raise MatchError(
            f"the imputation's model has {terms:,} terms, and for {height:,} rows the limit is "
            f"{most:,}. {widths[widest]:,} are of {widest}. Merge rare levels, or name fewer "
            "columns."
        )
