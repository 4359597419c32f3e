"""A chosen term as text, in the columns' own units."""

import math
import re

import numpy as np

from dfmatch._statistics.mars.terms import Shape, TermFactor
from dfmatch._types import Numbers


def join_terms(terms: list[str]) -> str:
    return "; ".join(terms)


def split_terms(text: str) -> list[str]:
    return [term.strip() for term in re.findall(r"(?:`[^`]*`|[^;])+", text)]


def factor_text(factor: TermFactor, name: str, values: Numbers) -> str:
    name = f"`{name}`" if ";" in name else name
    if ((values == 0) | (values == 1)).all():
        return name if factor.shape == Shape.OVER else f"(not {name})"
    # Six figures of the column's spread.
    knot = f"{round(factor.knot, 5 - math.floor(math.log10(np.ptp(values)))) + 0:.15g}"
    less = f"{name} + {knot[1:]}" if knot.startswith("-") else f"{name} - {knot}"
    less = name if knot == "0" else less
    return {
        Shape.LINE: name if knot == "0" else f"({less})",
        Shape.RISE: f"max({less}, 0)",
        Shape.FALL: f"max({knot} - {name}, 0)",
        Shape.OVER: f"({name} > {knot})",
        Shape.UP_TO: f"({name} <= {knot})",
    }[factor.shape]
