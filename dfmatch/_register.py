"""Adds `.match` to the frame and expression classes."""

import pandas as pd
import polars as pl

from dfmatch._expression import ExprMatch
from dfmatch._namespace import Match


def register() -> None:
    pl.api.register_dataframe_namespace("match")(Match)
    pl.api.register_lazyframe_namespace("match")(Match)
    pl.api.register_expr_namespace("match")(ExprMatch)
    pd.api.extensions.register_dataframe_accessor("match")(Match)
