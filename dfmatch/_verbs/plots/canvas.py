"""What the plots share."""

from typing import TYPE_CHECKING, Any

from dfmatch._errors import MatchError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREY = "#0072B2", "#E69F00", "#666666"


class MissingExtra(MatchError, ImportError):
    pass


def require_matplotlib() -> None:
    try:
        import matplotlib.axes  # noqa: F401
    except ImportError:
        raise MissingExtra(
            "plots need matplotlib. Install dfmatch with its extra 'plot': dfmatch[plot]."
        ) from None


def axes(ax: "Axes | None", height: float = 4.0) -> "Axes":
    from matplotlib.axes import Axes

    if ax is None:
        import matplotlib.pyplot as plt

        return plt.subplots(figsize=(7, height), layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise MatchError(f"ax must be one matplotlib Axes, not a {type(ax).__name__}.")
    return ax


def legend_above(ax: "Axes", handles: list[Any]) -> None:
    """Outside the frame, where it can hide no data."""
    if handles:
        ax.legend(
            handles=handles, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False
        )


# Users' names are never read as TeX.
PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
