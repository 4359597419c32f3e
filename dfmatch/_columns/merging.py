"""How the figures of two shards become those of both."""

from typing import Any, Generic, NamedTuple, TypeVar, cast

import numpy as np

from dfmatch._types import Floats, Ints, Numbers

Figures = TypeVar("Figures")


def merged(first: Figures, second: Figures) -> Figures:
    """By their own `merged`, else item by item. Numbers add, and so masks give their union."""
    found: Any
    this: Any = first
    other: Any = second
    if this is None or other is None:
        found = other if this is None else this
    elif hasattr(this, "merged"):
        found = this.merged(other)
    elif isinstance(this, dict):
        found = {key: merged(this.get(key), other.get(key)) for key in this | other}
    elif isinstance(this, tuple | list):
        items = [merged(*pair) for pair in zip(this, other, strict=True)]
        found = getattr(this, "_make", type(this))(items)
    else:
        found = this + other
    return cast(Figures, found)


class Agreed(NamedTuple, Generic[Figures]):
    """The same in every shard."""

    value: Figures

    def merged(self, _: "Agreed[Figures]") -> "Agreed[Figures]":
        return self


class Span(NamedTuple):
    """From infinity down to minus infinity where there is no value."""

    low: Floats
    high: Floats

    def merged(self, other: "Span") -> "Span":
        return Span(np.minimum(self.low, other.low), np.maximum(self.high, other.high))


def span_of(values: Numbers) -> Span:
    """Along the last axis."""
    if not values.shape[-1]:
        return Span(np.full(values.shape[:-1], np.inf), np.full(values.shape[:-1], -np.inf))
    return Span(*(np.asarray(end, np.float64) for end in (values.min(-1), values.max(-1))))


class Distinct(NamedTuple):
    codes: Ints  # Ascending.

    def merged(self, other: "Distinct") -> "Distinct":
        return Distinct(np.union1d(self.codes, other.codes))
