"""What all pictures share. Matplotlib is optional, and is imported only to draw."""

from __future__ import annotations

from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from .tables import cell

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SIZE = (6.8, 4.0)
# Okabe and Ito's colours, which stay apart for readers who are colour-blind.
BLUE, RED, GREEN, ORANGE, PURPLE, SKY = (
    "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9",
)  # fmt: skip
BLACK, GREY = "#222222", "#777777"
_COLOURS = (BLUE, RED, GREEN, ORANGE, PURPLE, SKY, BLACK)
_DASHES = ("-", "--", "-.", ":")

INSTALL = "Pictures need Matplotlib: pip install 'rbo-models[plot]'."


def can_draw() -> bool:
    return find_spec("matplotlib") is not None


def axes_for(ax: Axes | None) -> Axes:
    """The user's axes, or those of a new figure."""
    if ax is not None:
        return ax
    if not can_draw():
        raise ModuleNotFoundError(INSTALL, name="matplotlib")
    from matplotlib import pyplot

    return pyplot.subplots(figsize=SIZE, layout="constrained")[1]


def line_style(index: int) -> dict[str, Any]:
    """Colour and dashes, so that lines that coincide, or are printed in grey, stay apart."""
    return {"color": _COLOURS[index % len(_COLOURS)], "linestyle": _DASHES[index % len(_DASHES)]}


def label(text: Any) -> str:
    """A user's name, which Matplotlib must neither read as mathematics nor hide."""
    written = cell(text).replace("$", r"\$")
    written = written if len(written) <= 48 else written[:45] + "..."
    return f" {written}" if written.startswith("_") else written


def finish(ax: Axes, x: str, y: str) -> Axes:
    """Name the axes, and put the legend above them, where it covers no curve."""
    ax.set(xlabel=x, ylabel=y, axisbelow=True)
    ax.grid(color="#e6e6e6", linewidth=0.6)
    ax.spines[["top", "right"]].set_visible(False)
    labels = ax.get_legend_handles_labels()[1]
    if labels:
        columns = max(1, min(4, 78 // (max(map(len, labels)) + 6)))
        ax.legend(
            loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, frameon=False, fontsize="small"
        )
    return ax
