"""`pl.col(score).match`: the matching verbs as expressions."""

from typing import Any

import polars as pl

from dfmatch._backends.polars_expression import PolarsExpression
from dfmatch._errors import MatchError
from dfmatch._namespace import Match


class ExprMatch:
    """The matching verbs on a score expression.

    Each takes the arguments of the frame verb of its name, but for `score` and `keep`. It gives a
    struct of the three match columns for every row, and sees only its own group.
    """

    def __init__(self, score: pl.Expr) -> None:
        self._score = score

    def maximal(self, treatment: str | pl.Expr, **options: Any) -> pl.Expr:
        """The most pairs."""
        return self._call("maximal", treatment, options)

    def optimal(self, treatment: str | pl.Expr, **options: Any) -> pl.Expr:
        """The most pairs, at the least total distance."""
        return self._call("optimal", treatment, options)

    def nearest(self, treatment: str | pl.Expr, **options: Any) -> pl.Expr:
        """Greedy nearest neighbour matching, without replacement."""
        return self._call("nearest", treatment, options)

    def complete(self, treatment: str | pl.Expr, **options: Any) -> pl.Expr:
        """Equal groups, paired in sorted order."""
        return self._call("complete", treatment, options)

    def full(self, treatment: str | pl.Expr, **options: Any) -> pl.Expr:
        """Optimal full matching."""
        return self._call("full", treatment, options)

    def rematch(self, treatment: str | pl.Expr, **options: Any) -> pl.Expr:
        """Re-pairs the sets of the frame's id column in sorted order."""
        return self._call("rematch", treatment, options)

    def _call(self, verb: str, treatment: str | pl.Expr, options: dict[str, Any]) -> pl.Expr:
        if "keep" in options:
            raise MatchError(
                "an expression keeps every row, so it has no keep=. Filter on its id afterwards."
            )
        method = getattr(Match(PolarsExpression()), verb)
        expression: pl.Expr = method(treatment, self._score, **options)
        return expression
