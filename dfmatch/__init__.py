"""Propensity score matching as a `df.match` namespace on Polars and pandas."""

from dfmatch._calipers import SD, Column, Lipschitz, Piecewise, Smallest
from dfmatch._distances import Euclidean, Mahalanobis
from dfmatch._errors import MatchError, MatchWarning
from dfmatch._namespaces import register as _register
from dfmatch._namespaces.frame import on
from dfmatch._namespaces.precompile import precompile
from dfmatch._version import __version__ as __version__

__all__ = [
    "SD",
    "Column",
    "Euclidean",
    "Lipschitz",
    "Mahalanobis",
    "MatchError",
    "MatchWarning",
    "Piecewise",
    "Smallest",
    "on",
    "precompile",
]

_register.register()
