"""Estimates as a page or a plot prints them."""

import math


def as_figure(value: float | None, beside: float | None) -> str:
    """To the second figure of `beside`, its standard error."""
    if value is None:
        return "none"
    if not beside or not math.isfinite(beside):
        return f"{value:z,.4g}"
    return f"{value:z,.{max(1 - math.floor(math.log10(beside)), 0)}f}"


def rounding_error(estimate: float | None, error: float | None, is_ratio: bool) -> float | None:
    """The standard error on the estimate's own scale."""
    return error and estimate and error * estimate if is_ratio else error


def as_p_value(value: float | None) -> str:
    return "none" if value is None else "<0.001" if value < 0.001 else f"{value:.3f}"


def as_p_equals(value: float | None) -> str:
    text = as_p_value(value)
    return f"p < {text[1:]}" if text.startswith("<") else f"p = {text}"


def as_percent(share: float) -> str:
    """Only all or none is shown as such."""
    if 1e-12 < share < 0.0005:
        return "<0.1%"
    return ">99.9%" if 0.9995 <= share < 1 - 1e-12 else f"{share:z.1%}"


def capitalised(text: str) -> str:
    """An argument keeps its spelling."""
    return text if "=" in text.partition(" ")[0] else text[:1].upper() + text[1:]
