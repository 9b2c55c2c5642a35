"""The picture of a sized truss or frame, with the reliability index of each member."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..algebra.expression import Expression, as_expression, is_formula, walk
from ..algebra.substitute import substitute
from ..algebra.variables import BoundVariable
from ..errors import ModelError
from ..problem.display import summary
from ..problem.result import Result
from ..reliability.form.limit_state import BetaPoint
from ..structures.members import MemberResponse, MemberStructure, NodeResponse
from .axes import BLACK, GREY, axes_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_MOST_LABELS = 60
_INDEX_RANGE = 5.0  # indices that exceed the least one by more all get the last colour
_THINNEST, _THICKEST = 0.7, 8.0
_LABEL_PLACE = 0.36  # not the middle, where two diagonals cross
# The view of a space truss: from 25 degrees aside and 20 degrees above, with z upwards.
_TURN, _TILT = math.radians(25), math.radians(20)
_VIEW = np.array(
    [
        [math.cos(_TURN), -math.sin(_TURN) * math.sin(_TILT)],
        [math.sin(_TURN), math.cos(_TURN) * math.sin(_TILT)],
        [0.0, math.cos(_TILT)],
    ]
)


def structure(
    result: Result, structure: MemberStructure | None = None, *, ax: Axes | None = None
) -> Axes:
    """A truss or frame at the result's design, with lines as thick as the roots of the areas.

    Each member shows its number and the least index of the limit states that read this member's
    response and no other's. `structure` is needed only if the problem holds several.
    """
    drawn = _chosen(result, structure)
    nodes = np.reshape(
        _medians(result, [x for node in drawn.nodes for x in node]), (len(drawn.nodes), -1)
    )
    places = nodes @ _VIEW if nodes.shape[1] == 3 else nodes
    ends, areas = places[np.array(drawn.members)], np.abs(_medians(result, drawn.areas))
    indices = member_indices(result, drawn)

    ax = axes_for(ax)
    _draw_members(
        ax, ends, np.maximum(_THINNEST, _THICKEST * np.sqrt(areas / areas.max())), indices
    )
    supports = places[drawn.is_supported.any(axis=1)]
    ax.plot(*places.T, "o", color=BLACK, markersize=2.5)
    ax.plot(*supports.T, linestyle="none", marker=6, color=BLACK, markersize=13)
    for member, (start, end) in enumerate(ends if len(ends) <= _MOST_LABELS else ()):
        x, y = start + _LABEL_PLACE * (end - start)
        box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 1}
        text = _label(member, indices[member])
        ax.text(x, y, text, ha="center", va="center", fontsize="x-small", bbox=box)
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.08)
    ax.set_axis_off()
    return ax


def structures_in(result: Result) -> list[MemberStructure]:
    nodes = walk(summary.expressions(result))
    return list({x.structure: None for x in nodes if isinstance(x, MemberResponse | NodeResponse)})


def member_indices(result: Result, drawn: MemberStructure) -> np.ndarray:
    """NaN for a member that has no limit state of its own."""
    indices = np.full(len(drawn.members), np.nan)
    for source in result.state.implicits:
        if isinstance(source, BetaPoint):
            nodes = walk([source.limit_state.g], _is_outside_response)
            read = {(x.structure, x.member) for x in nodes if isinstance(x, MemberResponse)}
            for owner, member in read if len(read) == 1 else ():
                if owner is drawn:
                    beta = result.state.value(source.limit_state.beta)
                    indices[member] = np.fmin(indices[member], beta)
    return indices


def _is_outside_response(node: Expression) -> bool:
    return is_formula(node) and not isinstance(node, MemberResponse | NodeResponse)


def _chosen(result: Result, given: Any) -> MemberStructure:
    if not isinstance(result, Result):
        raise ModelError(f"The picture of a structure needs a result first, not {result!r}.")
    if isinstance(given, MemberStructure):
        return given
    if given is not None:
        raise ModelError(f"The structure to draw must be a Truss or a Frame, not {given!r}.")
    found = structures_in(result)
    if len(found) != 1:
        raise ModelError(
            f"The problem holds {len(found)} trusses and frames. Pass the one to draw as the "
            "second argument."
        )
    return found[0]


def _medians(result: Result, values: Sequence[Any]) -> np.ndarray:
    """With all random variables at their medians, and at the age zero."""
    formulas = [as_expression(value) for value in values]
    zeros = {x: 0.0 for x in walk(formulas, is_formula) if isinstance(x, BoundVariable)}
    return np.array([result[substitute(formula, zeros)] for formula in formulas])


def _draw_members(ax: Axes, ends: np.ndarray, widths: np.ndarray, indices: np.ndarray) -> None:
    from matplotlib import colormaps
    from matplotlib.collections import LineCollection
    from matplotlib.colors import ListedColormap, Normalize

    finite = indices[np.isfinite(indices)]
    least = float(finite.min()) if len(finite) else 0.0
    # The end of this colour map is a yellow in which a thin line could hardly be seen.
    colours = ListedColormap(colormaps["viridis"](np.linspace(0, 0.85, 256)))
    lines = LineCollection(
        list(ends),
        array=np.clip(indices, least, least + _INDEX_RANGE),
        cmap=colours.with_extremes(bad=GREY),
        norm=Normalize(least, least + _INDEX_RANGE),
        linewidths=widths,
        capstyle="round",
    )
    ax.add_collection(lines)
    if len(finite):
        ax.figure.colorbar(lines, ax=ax, label="reliability index (FORM)", extend="max", shrink=0.8)


def _label(member: int, index: float) -> str:
    if math.isnan(index):
        return str(member)
    return f"{member}: β = " + f"{index:.2f}".replace("inf", "∞")
