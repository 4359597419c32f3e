"""Propensity score matching as a `df.match` namespace on Polars and pandas."""

from dfmatch import _register
from dfmatch._calipers import SD, Column, Lipschitz, Piecewise, Smallest
from dfmatch._errors import MatchError
from dfmatch._namespace import on

__all__ = ["SD", "Column", "Lipschitz", "MatchError", "Piecewise", "Smallest", "on"]

_register.register()
