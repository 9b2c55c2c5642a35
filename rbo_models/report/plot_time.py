"""Pictures of lifetimes: how reliability falls with age, and how renewals even it out."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..algebra.expression import Expression, as_number
from ..algebra.special import from_scipy
from ..algebra.variables import time
from ..errors import ModelError
from ..lifecycle.causes import as_lifetime
from ..lifecycle.inspection.accounts import InspectionAccounts
from ..lifecycle.inspection.curves import yearly_curves
from ..lifecycle.life_cycle import life_cycles_in
from ..lifecycle.lifetimes.lifetime import Lifetime, state_for
from ..lifecycle.timegrid.along import values_along
from ..problem.display import summary
from ..problem.display.tables import number
from ..problem.result import Result
from .axes import GREY, axes_for, finish, label, line_style, rate_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_POINTS = 400
_MOST_LINES = 8
_HIGHEST_BETA = 8.0


def beta_over_time(
    source: Any, design: Any = None, *, until: float | None = None, ax: Axes | None = None
) -> Axes:
    """The reliability index for failure by each age, with no inspection or repair.

    `source` is a result, or one lifetime or a list of them at a `design` (a result, or name to
    value). `until` is the last age; by default, the one by which half have failed.

    For a result with `ConditionInspections`, it is the yearly index under those inspections.
    """
    if isinstance(source, Result) and (inspected := inspected_in(source)):
        return _under_inspections(inspected, source, until, ax)
    lifetimes, design = _chosen(source, design)
    ages = _ages(lifetimes, design, until, medians=1)
    curves = [_along(life.beta(time), ages, design) for life in lifetimes]
    ax = _lines(ax, lifetimes, ages, curves)
    _mark_policies(ax, source)
    # A new structure's index may be almost infinite.
    least, most = np.min(curves), np.max(curves)
    if most > (top := max(_HIGHEST_BETA, least + 3)):
        ax.set_ylim(min(least, 0) - 0.2, top)
    return finish(ax, "age", "reliability index beta")


def failure_rate_over_time(
    source: Any, design: Any = None, *, until: float | None = None, ax: Axes | None = None
) -> Axes:
    """The hazard rate at each age, with no inspection or repair. Arguments as `beta_over_time`."""
    lifetimes, design = _chosen(source, design)
    ages = _ages(lifetimes, design, until, medians=1)
    curves = [_along(life.hazard_rate(time), ages, design) for life in lifetimes]
    ax = _lines(ax, lifetimes, ages, curves)
    _mark_policies(ax, source)
    rate_axis(ax, curves, decades=5)
    return finish(ax, "age", "failure rate")


def renewal_density(
    source: Any, design: Any = None, *, until: float | None = None, ax: Axes | None = None
) -> Axes:
    """The rate of failures if each is followed by a renewal, and the level that it settles at.

    Arguments as `beta_over_time`. By default it spans five median lives.
    """
    lifetimes, design = _chosen(source, design)
    ages = _ages(lifetimes, design, until, medians=5)
    curves = [life.curves(ages, design)["renewal_density"] for life in lifetimes]
    ax = _lines(ax, lifetimes, ages, curves)
    for index, life in enumerate(lifetimes):
        mean = state_for([life.mean], design).read(life.mean)
        if 0 < mean < np.inf:
            text = f"in the long run: {number(1 / mean, 3)}" if len(lifetimes) == 1 else None
            ax.axhline(
                1 / mean, color=line_style(index)["color"], linestyle=":", linewidth=1, label=text
            )
    ax.set_ylim(0, 1.05 * ax.get_ylim()[1])
    return finish(ax, "time", "renewal density")


def ageing_in(result: Result) -> list[Lifetime]:
    """The lifetimes of a result's failures whose rate changes with age."""
    cycles = life_cycles_in(summary.expressions(result))
    lifetimes = dict.fromkeys(x.lifetime for cycle in cycles for x in cycle.causes if x.is_failure)
    return [life for life in lifetimes if life.law().hazard is None]


def inspected_in(result: Result) -> list[InspectionAccounts]:
    cycles = life_cycles_in(summary.expressions(result))
    return [cycle.inspected for cycle in cycles if cycle.inspected is not None]


def _under_inspections(
    inspected: Sequence[InspectionAccounts], result: Result, until: Any, ax: Axes | None
) -> Axes:
    ax, last, state = axes_for(ax), _last_age(until), result.state.copy()
    for index, accounts in enumerate(inspected[:_MOST_LINES]):
        curves = yearly_curves(accounts.measurement(state), last)
        name = f"{accounts.source.subject.model.name}, " * (len(inspected) > 1)
        colour = line_style(index)["color"]
        for values, text, style in (
            (curves.inspected, "with inspections", "-"),
            (curves.left_alone, "without", "--"),
        ):
            # The sample does not tell smaller probabilities apart.
            known = np.where(values > 1e-4 * curves.inspected.max(), values, np.nan)
            betas = -from_scipy("ndtri")(known.clip(max=1 - 1e-9))
            ax.plot(curves.times, betas, color=colour, linestyle=style, label=label(name + text))
        for place, visit in enumerate(curves.visits):
            text = "inspection" if index == place == 0 else ""
            ax.axvline(visit, color=GREY, linestyle=":", linewidth=1, label=text)
    ax.set_xlim(left=0)
    return finish(ax, "time from today", "yearly reliability index")


def _last_age(until: Any) -> float | None:
    if until is not None and as_number(until, "the last age of a picture") <= 0:
        raise ModelError(f"The last age of a picture must be above 0, not {until:g}.")
    return until


def _mark_policies(ax: Axes, source: Any) -> None:
    """Where a result's policy first steps in."""
    cycles = life_cycles_in(summary.expressions(source)) if isinstance(source, Result) else []
    for policy in (cycle.setting.policy for cycle in cycles):
        if policy is not None and source[policy.applies]:
            age = source[policy.interval]
            ax.axvline(age, color=GREY, linestyle=":", label=f"{policy.name} at {number(age, 3)}")


def _chosen(source: Any, design: Any) -> tuple[list[Lifetime], Any]:
    if isinstance(source, Result):
        lifetimes, design = ageing_in(source)[:_MOST_LINES], source
    else:
        lifetimes = [as_lifetime(x) for x in (source if isinstance(source, list) else [source])]
    if not lifetimes:
        raise ModelError(
            "There is no ageing cause of failure to draw, since the result has no life cycle with "
            "one. Give the lifetime first, and then the result."
        )
    return lifetimes, design


def _along(formula: Expression, ages: np.ndarray, design: Any) -> np.ndarray:
    (values,) = values_along(state_for([formula], design), [formula], ages)
    return values


def _ages(lifetimes: Sequence[Lifetime], design: Any, until: Any, medians: int) -> np.ndarray:
    if _last_age(until) is None:
        until = medians * min(_median(life, design) for life in lifetimes)
        if not np.isfinite(until):
            raise ModelError(f"'{lifetimes[0].name}' does not age. Give the last age, as until=50.")
    return np.linspace(0, until, _POINTS + 1)[1:]


def _median(life: Lifetime, design: Any) -> float:
    """The median life of the structures that fail after age zero, in any unit of time."""
    ages = np.geomspace(1e-6, 1e12, 721)
    failed = _along(life.cdf(time), ages, design)
    is_past = failed > (failed[0] + failed[-1]) / 2
    return float(ages[np.argmax(is_past)]) if is_past.any() else np.inf


def _lines(
    ax: Axes | None, lifetimes: Sequence[Lifetime], ages: np.ndarray, curves: list[np.ndarray]
) -> Axes:
    ax = axes_for(ax)
    for index, (life, curve) in enumerate(zip(lifetimes, curves, strict=True)):
        ax.plot(ages, curve, label=label(life.name), **line_style(index))
    ax.set_xlim(0, ages[-1])
    return ax
