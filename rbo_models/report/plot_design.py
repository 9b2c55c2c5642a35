"""Pictures of an optimum: the costs around it, and the variables that drive its failures."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from ..acceptance.criterion import criteria_in
from ..algebra.annotations import Itemized
from ..algebra.expression import Expression, as_expression, as_number, is_formula, walk
from ..algebra.graph import dependents, sources_that_depend_on
from ..algebra.state import evaluate
from ..algebra.variables import Design, name_of
from ..errors import ModelError, SolveError
from ..numerics.floors import TINY
from ..problem.display import summary
from ..problem.display.tables import number
from ..problem.result import Result
from ..reliability.form.analysis import Analysis
from .axes import BLACK, BLUE, GREEN, GREY, PURPLE, RED, axes_for, finish, label

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_POINTS = 61
_MOST_BARS = 15
_UPKEEP = {"inspection", "inspections", "repair", "repairs", "replacements", "obsolescence"}


def costs(
    result: Result,
    design: Design | str | None = None,
    *,
    limit: float | None = None,
    span: tuple[float, float] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Benefit, cost, damage and the objective over one design variable, with the optimum.

    The other variables stay at the optimum, and designs that break a constraint are shaded.
    `limit` marks the acceptability limit; by default, that of the problem's own criterion if this
    variable is its one safety measure. `span` is the range to draw.
    """
    variable = _design_of(result, design)
    best = result.design[variable.name]
    marks = _limits(result, variable) if limit is None else [as_number(limit, "the limit")]
    low, high = _span(variable, best, marks) if span is None else _checked(span)
    x = np.unique([*np.linspace(low, high, _POINTS), *([best] if low <= best <= high else [])])
    curves = _curves(result)
    sides = summary.expressions(result)[1:]
    values = _along(result, variable, x, [*(curve for curve, _ in curves.values()), *sides])

    ax = axes_for(ax)
    for (name, (_, colour)), y in zip(curves.items(), values, strict=False):
        ax.plot(x, y, color=colour, linewidth=2.2 if colour == BLACK else 1.5, label=name)
    word = "optimum" if result.status == "optimal" else "last design"
    if low <= best <= high:
        text = f"{word} at {number(best, 4)}"
        ax.plot(best, result.objective, "o", color=BLACK, clip_on=False, label=text)
    for mark in marks:
        text = f"acceptability limit {number(mark, 4)}"
        ax.axvline(mark, color=BLACK, linestyle="--", linewidth=1, label=text)
    for index, (start, end) in enumerate(_infeasible(result, x, values[len(curves) :])):
        legend = None if index else "breaks a constraint"
        ax.axvspan(start, end, color=GREY, alpha=0.15, linewidth=0, label=legend)
    ax.set_xlim(low, high)
    if len(curves) > 1:
        _crop(ax, values[: len(curves)], int(np.argmin(np.abs(x - best))))
    return finish(ax, label(variable.name), "present value" if len(curves) > 1 else "objective")


def _design_of(result: Result, design: Design | str | None) -> Design:
    if not isinstance(result, Result):
        raise ModelError(f"The costs are drawn from the result of a solve, not from {result!r}.")
    designs = result.problem.designs
    name: Any = name_of(design)
    if name is None and len(designs) == 1:
        (name,) = designs
    if not isinstance(name, str) or name not in designs:
        raise ModelError(f"Name the design variable to draw over, one of: {', '.join(designs)}.")
    return designs[name]


def _limits(result: Result, variable: Design) -> list[float]:
    # A criterion is solved at the parameters' present values, which must be the result's.
    parameters = result.problem.parameters
    if any(parameters[name].value != value for name, value in result.parameters.items()):
        return []
    limits = []
    for criterion in criteria_in(result.problem.constraints):
        with suppress(SolveError):
            if set(criterion.designs) == {variable}:
                limits.append(criterion.limit().design[variable.name])
    # A limit at a bound says that every design is acceptable.
    bounds = variable.lower, variable.upper
    return [limit for limit in limits if not np.isclose(limit, bounds, rtol=1e-6, atol=0).any()]


def _checked(span: Sequence[float]) -> tuple[float, float]:
    ends = [as_number(end, "an end of the span") for end in (span if np.iterable(span) else [])]
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise ModelError(f"The span must be (low, high) with low below high, not {span!r}.")
    return ends[0], ends[1]


def _span(variable: Design, best: float, marks: Sequence[float]) -> tuple[float, float]:
    """From half to twice the optimum, within the bounds; or the bounds, where 0 lies between."""
    low, high = variable.lower, variable.upper
    if low == high:
        raise ModelError(f"Design '{variable.name}' is fixed at {low:g}. Give a span to draw.")
    if low < 0 < high or abs(best) < 1e-6 * (high - low) < math.inf or not best:
        size = high - low if math.isfinite(high - low) else max(abs(best), 1.0)
        ends = [best - size, best + size]
    else:
        ends = [best / 2, best * 2]
    ends += [mark + sign * 0.1 * abs(mark) for mark in marks for sign in (-1, 1)]
    return max(low, min(ends)), min(high, max(ends))


def _curves(result: Result) -> dict[str, tuple[Expression, str]]:
    objective = result.problem.objective
    nodes = walk([objective], lambda node: is_formula(node) and not isinstance(node, Itemized))
    totals = [node for node in nodes if isinstance(node, Itemized)]
    curves: dict[str, tuple[Expression, str]] = {}
    if len(totals) == 1:
        parts = dict(totals[0].parts)
        # Beside a benefit, costs stand with a minus sign.
        sign = -1 if "benefit" in parts else 1
        if "benefit" in parts:
            curves["benefit"] = parts.pop("benefit"), GREEN
        if "construction" in parts:
            curves["construction cost"] = sign * parts.pop("construction"), BLUE
        upkeep = [parts.pop(name) for name in list(parts) if name in _UPKEEP]
        if parts:
            curves["expected damage"] = as_expression(sign * sum(parts.values())), RED
        if upkeep:
            curves["upkeep"] = as_expression(sign * sum(upkeep)), PURPLE
    return curves | {label(summary.goal(result)): (objective, BLACK)}


def _along(
    result: Result, variable: Design, x: np.ndarray, roots: Sequence[Expression]
) -> np.ndarray:
    """A row for each root. Each point starts from its neighbour, outwards from the optimum."""
    nodes = walk(roots)
    moving, layers = dependents(nodes, [variable]), sources_that_depend_on([variable], nodes)
    known = dict(zip(roots, evaluate(roots, {}, result.state), strict=True))
    known = {root: value for root, value in known.items() if root not in moving}
    values = np.full((len(roots), len(x)), np.nan)
    middle = int(np.searchsorted(x, result.design[variable.name]))
    for indices in (range(middle, len(x)), range(middle - 1, -1, -1)):
        state = result.state
        for index in indices:
            moved = state.copy({variable: float(x[index])})
            try:
                moved.inner_solve(layers, global_search=True)
                moved.check_guards(nodes)
            except ModelError:
                continue  # the model does not hold at this design, so the curves have a gap
            state = moved
            values[:, index] = evaluate(roots, known, state)
    return values


def _infeasible(result: Result, x: np.ndarray, sides: np.ndarray) -> list[tuple[float, float]]:
    """The stretches where a constraint is broken, with interpolated ends."""
    fine = np.linspace(x[0], x[-1], 801)
    broken = np.zeros(len(fine), dtype=bool)
    for own, left, right in zip(result.problem.constraints, sides[::2], sides[1::2], strict=True):
        with np.errstate(all="ignore"):
            excess = left - right if own.sense == "<=" else right - left
            excess = np.clip(excess / (np.abs(left) + np.abs(right) + TINY), -1, 1)
        broken |= np.interp(fine, x, np.abs(excess) if own.sense == "==" else excess) > 1e-6
    edges = np.flatnonzero(np.diff(np.concatenate([[0], broken, [0]])))
    return [(fine[a], fine[b - 1]) for a, b in zip(edges[::2], edges[1::2], strict=True)]


def _crop(ax: Axes, values: np.ndarray, best: int) -> None:
    """Limit the vertical axis, since damage grows by orders of magnitude and would flatten all
    other curves.
    """
    finite = values[np.isfinite(values)]
    size = np.nanmax(np.abs(values[:, best]), initial=0.0)
    if finite.size and 0 < size < math.inf:
        floor = min(0.0, np.nanmin(values[:, best])) - 0.3 * size
        low, high = max(min(finite.min(), 0.0), floor), min(finite.max(), 1.6 * size)
        ax.set_ylim(low - 0.02 * size, high + 0.05 * size)


def alphas(source: Result | Analysis, limit_state: Any = None, *, ax: Axes | None = None) -> Axes:
    """Each variable's alpha, from a result or from `LimitState.analyze`.

    Of a result with several limit states, the default is the one with the least beta.
    """
    name, values = _alphas_of(source, getattr(limit_state, "name", limit_state))
    shown = sorted(values, key=lambda variable: -abs(values[variable]))[:_MOST_BARS]
    ax = axes_for(ax)
    for sign, colour, role in ((-1, BLUE, "resists failure"), (1, RED, "drives failure")):
        places = [i for i, x in enumerate(shown) if math.copysign(1, values[x]) == sign]
        if places:
            bars = ax.barh(
                places, [values[shown[i]] for i in places], 0.6, color=colour, label=role
            )
            ax.bar_label(bars, fmt="%.2f", padding=3, fontsize="small")
    ax.set_yticks(range(len(shown)), map(label, shown))
    ax.set(xlim=(-1.15, 1.15), ylim=(len(shown) - 0.4, -0.6), xticks=np.linspace(-1, 1, 5))
    ax.axvline(0, color=BLACK, linewidth=0.8)
    part = f" (the largest {len(shown)} of {len(values)})" if len(shown) < len(values) else ""
    return finish(ax, f"alpha in {label(name)}{part}", "")


def _alphas_of(source: Result | Analysis, name: str | None) -> tuple[str, Mapping[str, float]]:
    if isinstance(source, Analysis):
        found = {source.name: source.alphas} if source.alphas else {}
    elif isinstance(source, Result):
        found = {key: own["alphas"] for key, own in summary.design_points(source).items()}
    else:
        raise ModelError(
            f"Alphas are drawn from a result or from limit_state.analyze(), not from {source!r}."
        )
    if not found:
        raise ModelError(
            "There is no design point, so there are no alphas to draw. For an ageing limit "
            "state, or one outside the problem, draw the analysis of a limit state at one age."
        )
    name = next(iter(found)) if name is None else name
    if not isinstance(name, str) or name not in found:
        raise ModelError(f"'{name}' has no design point here. These have: {', '.join(found)}.")
    return name, found[name]
