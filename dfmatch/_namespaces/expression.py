"""`pl.col(score).match`: the matching verbs as expressions."""

from typing import Any, cast

import polars as pl

from dfmatch._backends.polars_expression import PolarsExpression
from dfmatch._errors import MatchError
from dfmatch._namespaces.base import listing
from dfmatch._namespaces.frame import Match


class ExprMatch:
    """The matching verbs on a score expression.

    Each takes the arguments of the frame verb of its name, but for `score` and `keep`. It gives a
    struct of the three match columns for every row, and sees only its own group.
    """

    def __init__(self, score: pl.Expr) -> None:
        self._score = score

    def __repr__(self) -> str:
        return listing("dfmatch expressions", self)

    def maximal(self, treatment: str | pl.Expr, **options: Any) -> pl.Expr:
        """The most pairs.

        Examples:
            >>> df = pl.DataFrame({"t": [1, 1, 0, 0], "s": [30, 40, 36, 22]})
            >>> sets = df.select(pl.col("s").match.maximal("t", caliper=9))
            >>> sets.unnest("s")["match_id"].to_list()
            [0, 1, 1, 0]
        """
        return _verbs(options).maximal(treatment, self._score, **options)

    def optimal(self, treatment: str | pl.Expr, **options: Any) -> pl.Expr:
        """The most pairs, at the least total distance.

        Examples:
            >>> df = pl.DataFrame({"t": [1, 1, 0, 0], "s": [30, 40, 36, 22]})
            >>> sets = df.select(pl.col("s").match.optimal("t", caliper=5))
            >>> sets.unnest("s")["match_id"].to_list()
            [None, 0, 0, None]
        """
        return _verbs(options).optimal(treatment, self._score, **options)

    def nearest(self, treatment: str | pl.Expr, **options: Any) -> pl.Expr:
        """Greedy nearest neighbour matching, without replacement.

        Examples:
            >>> df = pl.DataFrame({"t": [1, 1, 0, 0], "s": [30, 40, 36, 22]})
            >>> sets = df.select(pl.col("s").match.nearest("t", order="data"))
            >>> sets.unnest("s")["match_id"].to_list()
            [0, 1, 0, 1]
        """
        return _verbs(options).nearest(treatment, self._score, **options)

    def complete(self, treatment: str | pl.Expr, **options: Any) -> pl.Expr:
        """Equal groups, paired in sorted order.

        Examples:
            >>> df = pl.DataFrame({"t": [1, 1, 0, 0], "s": [30, 40, 36, 22]})
            >>> sets = df.select(pl.col("s").match.complete("t"))
            >>> sets.unnest("s")["match_id"].to_list()
            [0, 1, 1, 0]
        """
        return _verbs(options).complete(treatment, self._score, **options)

    def full(self, treatment: str | pl.Expr, **options: Any) -> pl.Expr:
        """Optimal full matching.

        Examples:
            >>> df = pl.DataFrame({"t": [1, 1, 0, 0], "s": [30, 40, 36, 22]})
            >>> sets = df.select(pl.col("s").match.full("t"))
            >>> sets.unnest("s")["match_id"].to_list()
            [0, 1, 1, 0]
        """
        return _verbs(options).full(treatment, self._score, **options)

    def rematch(self, treatment: str | pl.Expr, **options: Any) -> pl.Expr:
        """Re-pairs the sets of the frame's id column in sorted order.

        Examples:
            >>> df = pl.DataFrame({"t": [1, 1, 0, 0], "s": [30, 40, 36, 22]})
            >>> df = df.with_columns(match_id=pl.Series([0, 1, 0, 1]))
            >>> sets = df.select(pl.col("s").match.rematch("t"))
            >>> sets.unnest("s")["match_id"].to_list()
            [0, 1, 1, 0]
        """
        return _verbs(options).rematch(treatment, self._score, **options)

    def subclass(self, treatment: str | pl.Expr, **options: Any) -> pl.Expr:
        """Classes of the score, as a struct of the class and the weight.

        Examples:
            >>> df = pl.DataFrame({"t": [1, 1, 0, 0], "s": [30, 40, 36, 22]})
            >>> classes = df.select(pl.col("s").match.subclass("t", classes=2))
            >>> classes.unnest("s")["match_class"].to_list()
            [0, 1, 1, 0]
        """
        return _verbs(options).subclass(treatment, self._score, **options)


def _verbs(options: dict[str, Any]) -> Match[pl.Expr]:
    if "keep" in options:
        raise MatchError(
            "an expression keeps every row, so it has no keep=. Filter on its id afterwards."
        )
    return Match(cast(pl.Expr, PolarsExpression()))
