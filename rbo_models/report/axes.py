"""What all pictures share. Matplotlib is optional, and is imported only to draw."""

from __future__ import annotations

from collections.abc import Sequence
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import ModelError
from ..problem.display.tables import cell, number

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
_LETTERS_TO_AN_INCH = 18

INSTALL = "Pictures need Matplotlib: pip install 'rbo-models[plot]'."


def can_draw() -> bool:
    return find_spec("matplotlib") is not None


def axes_for(ax: Axes | None) -> Axes:
    """The user's axes, or those of a new figure."""
    if not can_draw():
        raise ModuleNotFoundError(INSTALL, name="matplotlib")
    from matplotlib.axes import Axes

    if isinstance(ax, Axes):
        return ax
    if ax is not None:
        raise ModelError(f"ax= takes one Matplotlib Axes, as from pyplot.subplots(), not {ax!r}.")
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


def rate_axis(ax: Axes, curves: Sequence[np.ndarray], decades: int) -> None:
    """A logarithmic axis that leaves out the start, where a new structure's rate is almost 0."""
    values = np.concatenate(curves)
    values = values[np.isfinite(values) & (values > 0)]
    if values.size:
        # The lowest of the curves' peaks must be in view, however far the others lie above it.
        peak = min(x[x > 0].max() for x in curves if np.any(x > 0))
        low = max(values.min(), min(peak, values.max()) / 10**decades) / 1.5
        ax.set_ylim(low, values.max() * 1.5 * (values.max() / low) ** 0.07)
        ax.set_yscale("log")


def finish(ax: Axes, x: str, y: str) -> Axes:
    """Name the axes, and put the legend above them, where it covers no curve."""
    from matplotlib.ticker import ScalarFormatter

    ax.set(xlabel=x, ylabel=y, axisbelow=True)
    ax.grid(color="#e6e6e6", linewidth=0.6)
    ax.spines[["top", "right"]].set_visible(False)
    if isinstance(ax.yaxis.get_major_formatter(), ScalarFormatter):
        # Matplotlib would write a common factor or offset above the axis, into the legend.
        ax.yaxis.set_major_formatter(lambda value, _: _tick(ax, value))
    labels = ax.get_legend_handles_labels()[1]
    if labels:
        room = _LETTERS_TO_AN_INCH * ax.bbox.width / ax.figure.dpi
        columns = next((n for n in (5, 4, 3, 2) if _width(labels, n) <= room), 1)
        ax.legend(
            loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, frameon=False, fontsize="small"
        )
    return ax


def _tick(ax: Axes, value: float) -> str:
    low, high = ax.get_ylim()
    value = 0.0 if abs(value) < 1e-9 * abs(high - low) else float(value)
    return f"{value:,.10g}" if max(abs(low), abs(high)) >= 1e-3 else number(value, 9)


def _width(labels: Sequence[str], columns: int) -> int:
    """The width of a legend, in letters. Matplotlib fills its columns one after the other."""
    lengths = np.array_split([len(text) + 8 for text in labels], columns)
    return sum(int(own.max(initial=0)) for own in lengths)
