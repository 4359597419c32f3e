"""What the plots share."""

from collections.abc import Iterable
from importlib import import_module
from typing import TYPE_CHECKING, Any

from dfmatch._errors import MatchError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.text import Text

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREY = "#0072B2", "#E69F00", "#666666"


class MissingExtra(MatchError, ImportError):
    pass


def require_matplotlib() -> None:
    require_extra("matplotlib.axes")


def require_extra(module: str, extra: str = "plot") -> None:
    try:
        import_module(module)
    except ImportError:
        raise MissingExtra(
            f"this needs {module.partition('.')[0]}. Install dfmatch with its extra {extra!r}: "
            f"dfmatch[{extra}]."
        ) from None


def axes(ax: "Axes | None") -> "Axes":
    from matplotlib.axes import Axes

    if ax is None:
        import matplotlib.pyplot as plt

        return plt.subplots(figsize=(7, 4), layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise MatchError(f"ax must be one matplotlib Axes, not a {type(ax).__name__}.")
    return ax


def widest(texts: Iterable["Text"]) -> float:
    """In inches."""
    from matplotlib.textpath import text_to_path

    measure = text_to_path.get_text_width_height_descent
    sizes = (
        measure(line, text.get_fontproperties(), False)[0]
        for text in texts
        for line in text.get_text().split("\n")
    )
    return float(max(sizes, default=0)) / 72


def fit_to_labels(ax: "Axes", height: float, beside: float = 0.0) -> None:
    """Gives the data 5.5 inches of the figure, however long the names are."""
    figure = ax.get_figure(root=True)
    if figure:
        figure.set_size_inches(5.5 + widest(ax.get_yticklabels()) + beside, max(height, 2.5))


def legend_above(
    ax: "Axes", handles: list[Any], names: list[str] | None = None, columns: int = 2
) -> None:
    """Outside the frame, where it can hide no data."""
    if not handles:
        return
    place: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "frameon": False}
    texts = ax.legend(handles, [""] * len(handles), ncols=columns, **place).get_texts()
    # Set afterwards, as a legend leaves out names that start with an underscore.
    for at, (text, handle) in enumerate(zip(texts, handles, strict=True)):
        handle.set_label(names[at] if names else handle.get_label())
        text.set(text=handle.get_label(), **PLAIN_TEXT)


# Users' names are never read as TeX.
PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
