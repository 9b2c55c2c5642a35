"""Pictures of the rows that sweeps and comparisons give."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import ModelError
from ..problem.display.tables import is_number
from .axes import GREEN, RED, axes_for, finish, label, line_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Row = Mapping[str, Any]

_SAME_OPTIMUM = 1e-4


def sweep(
    rows: Iterable[Row],
    y: str | Sequence[str] = "objective",
    *,
    x: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Columns of a sweep over the swept value `x`, with a line for each value of the others.

    A point that was not solved leaves a gap and a cross on the axis.
    """
    swept = list(getattr(rows, "swept", ()))
    columns = list(y) if np.iterable(y) and not isinstance(y, str) else [str(y)]
    x = next(iter(swept), None) if x is None else x
    if x is None or not columns:
        raise ModelError("Name the columns to draw, as in y='objective', x='budget'.")
    records = _records(rows, [x, *columns])
    ax = axes_for(ax)
    _draw_lines(ax, records, x, columns, [name for name in swept if name != x])
    _mark_unsolved(ax, [row[x] for row in records if row.get("status", "optimal") != "optimal"])
    if _spans_decades(_column(records, x)):
        ax.set_xscale("log")
    if _spans_decades(np.concatenate([_column(records, column) for column in columns])):
        ax.set_yscale("log")
    return finish(ax, label(x), label(columns[0]) if len(columns) == 1 else "")


def _place(value: Any) -> Any:
    return value if is_number(value) else label(value)


def _draw_lines(
    ax: Axes, records: Sequence[Row], x: str, columns: Sequence[str], others: Sequence[str]
) -> None:
    """A line for each column, and for each combination of the `others` that were swept."""
    groups: dict[str, list[Row]] = defaultdict(list)
    for row in sorted(records, key=lambda row: row[x] if is_number(row[x]) else 0):
        groups[", ".join(f"{name} = {label(row[name])}" for name in others)].append(row)
    for index, (column, group) in enumerate(itertools.product(columns, groups)):
        name = ", ".join(filter(None, [label(column) * (len(columns) > 1), group]))
        places, values = [_place(row[x]) for row in groups[group]], _column(groups[group], column)
        ax.plot(places, values, marker="o", markersize=4, label=name or None, **line_style(index))


def _mark_unsolved(ax: Axes, values: Sequence[Any]) -> None:
    if values:
        on_axis: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "clip_on": False}
        places = list(map(_place, values))
        ax.plot(
            places, [0] * len(places), "X", color=RED, markersize=8, label="not solved", **on_axis
        )


def acceptable_rates(rows: Iterable[Row], *, ax: Axes | None = None) -> Axes:
    """The acceptable and the optimal failure rate against the number of fatalities."""
    records = _records(rows, ["fatalities", "acceptable_rate"])
    records.sort(key=lambda row: row["fatalities"])
    fatalities, acceptable = _column(records, "fatalities"), _column(records, "acceptable_rate")
    ax = axes_for(ax)
    for index, name in enumerate(("optimal", "acceptable")):
        rates = _column(records, f"{name}_rate")
        if np.isfinite(rates).any():
            style = line_style(index)
            ax.loglog(fatalities, rates, marker="o", markersize=4, label=f"{name} rate", **style)
    floor = ax.get_ylim()[0]
    ax.fill_between(fatalities, floor, acceptable, color=GREEN, alpha=0.1, label="acceptable")
    ax.set_ylim(bottom=floor)
    return finish(ax, "fatalities in a failure", "failure rate")


def performance_profiles(
    rows: Iterable[Row], measure: str = "seconds", *, ax: Axes | None = None
) -> Axes:
    """For each solver of a comparison, the share of runs that it solves within a factor of the
    best solver's `measure` (Dolan & Moré 2002). A run counts if it reaches the reference."""
    records = _records(rows, ["case", "solver", "status", measure])
    runs: dict[tuple[Any, Any], dict[str, float]] = defaultdict(dict)
    for row in records:
        solved = row["status"] == "optimal" and not abs(row.get("error") or 0) > _SAME_OPTIMUM
        spent = row[measure] if solved and is_number(row[measure]) else math.inf
        # A count of zero, from a start at the optimum, has no ratio.
        runs[row["case"], row.get("start")][row["solver"]] = spent or 1.0
    solvers = list(dict.fromkeys(row["solver"] for row in records))
    spent = np.array([[run.get(solver, math.inf) for solver in solvers] for run in runs.values()])
    least = spent.min(axis=1, keepdims=True)
    ratios = spent / np.where(np.isfinite(least), least, 1.0)
    end = max(2.0, 1.3 * ratios[np.isfinite(ratios)].max(initial=1.0))

    ax = axes_for(ax)
    for index, (solver, own) in enumerate(zip(solvers, ratios.T, strict=True)):
        steps = np.unique([1.0, *own[np.isfinite(own)], end])
        shares = [np.mean(own <= step) for step in steps]
        ax.step(steps, shares, where="post", label=label(solver), **line_style(index))
    ax.set_xscale("log", base=2)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_major_formatter(lambda share, _: f"{share:.0%}")
    ax.set(xlim=(1, end), ylim=(-0.02, 1.02))
    factor = f"{label(measure)}, as a multiple of the best solver's"
    return finish(ax, factor, f"share of the {len(runs)} runs solved")


def _records(rows: Any, columns: Sequence[str]) -> list[Row]:
    if hasattr(rows, "columns") and hasattr(rows, "iloc"):
        rows = rows.to_dict("records")
    records = list(rows) if isinstance(rows, Iterable) else [rows]
    if not all(isinstance(row, Mapping) for row in records):
        raise ModelError(f"This picture is drawn from the rows of a study, not from {rows!r}.")
    if not records:
        raise ModelError("There are no rows to draw.")
    known = dict.fromkeys(key for row in records for key in row)
    for column in columns:
        if not isinstance(column, str) or column not in known:
            raise ModelError(f"The rows have no column '{column}'. They have: {', '.join(known)}.")
    return records


def _column(rows: Iterable[Row], name: str) -> np.ndarray:
    return np.array([row[name] if is_number(row.get(name)) else math.nan for row in rows], float)


def _spans_decades(values: np.ndarray) -> bool:
    finite = values[np.isfinite(values)]
    return bool(finite.size) and finite.min() > 0 and finite.max() >= 50 * finite.min()
