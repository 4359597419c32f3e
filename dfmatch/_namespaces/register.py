"""Adds `.match` to the frame and expression classes."""

from functools import partial
from typing import Any

import pandas as pd
import polars as pl

from dfmatch._kernels.compiler.pacing import PROCESS
from dfmatch._namespaces.expression import ExprMatch
from dfmatch._namespaces.frame import Match
from dfmatch._progress import say


class _Unstored:
    """Makes the namespace anew at each use.

    Polars and pandas 2 would store it on the frame, which it refers to. That cycle keeps a frame's
    memory until the garbage collector happens to run.
    """

    def __init__(self, namespace: type) -> None:
        self._namespace = namespace

    def __get__(self, owner: object, _: type | None = None) -> Any:
        return self._namespace if owner is None else self._namespace(owner)


_COMPILING = (
    "dfmatch is compiling its loops, since this work is large or repeated. "
    "That takes some seconds, once on each machine."
)


def register() -> None:
    PROCESS.on_compile.append(partial(say, _COMPILING))
    # Registering first lets each library warn of a clash, and list the name.
    pl.api.register_dataframe_namespace("match")(Match)
    pl.api.register_lazyframe_namespace("match")(Match)
    pl.api.register_expr_namespace("match")(ExprMatch)
    pd.api.extensions.register_dataframe_accessor("match")(Match)
    owners: tuple[Any, ...] = (pl.DataFrame, pl.LazyFrame, pd.DataFrame, pl.Expr)
    for owner in owners:
        owner.match = _Unstored(owner.match)
