"""A plan in numbers, with its history over time."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ..algebra.state import State
from ..errors import ModelError
from ..numerics.floors import TINY
from . import diagnostics
from .evaluation.extremes import failure_rate, greatest
from .evaluation.interventions import Intervention
from .evaluation.trajectory import Rates, Trajectory

if TYPE_CHECKING:
    from .source import PlanSource

_POINTS = 400


@dataclass(frozen=True, eq=False)
class PlanAnalysis:
    """A plan at one design. The `parts` sum to the net benefit. The arrays run over `time`, and are
    not discounted.

    `probabilities` has a column for each state, failure last. The failure rate is acceptable while
    the expected loss stays below the expected benefit, so while `net_benefit_rate` > 0.
    """

    name: str
    net_benefit: float
    parts: Mapping[str, float]
    lifetime: float
    interventions: tuple[Intervention, ...]
    failure_probability: float
    peak_failure_rate: float
    notes: tuple[str, ...]
    time: np.ndarray = field(repr=False)
    probabilities: np.ndarray = field(repr=False)
    failure_rate: np.ndarray = field(repr=False)
    acceptable_failure_rate: np.ndarray = field(repr=False)
    net_benefit_rate: np.ndarray = field(repr=False)


def analyze(source: PlanSource, state: State, times: Any) -> PlanAnalysis:
    total = source.plan.net_benefit
    net_benefit, trajectory = state.read(total), state.implicit(source).trajectory
    rates = _all_along(trajectory) if times is None else _at(trajectory, times)
    survival, loss = rates.probabilities.sum(axis=-1), trajectory.transitions.loss[0]
    with np.errstate(all="ignore"):
        earned = rates.benefit / np.maximum(survival, TINY)
        acceptable = earned / loss if loss else np.full(len(survival), np.inf)
    return PlanAnalysis(
        source.name,
        net_benefit,
        {label: float(state.value(part)) for label, part in total.parts.items()},
        float(trajectory.transitions.edges[0, -1]),
        diagnostics.interventions(trajectory),
        float(state.value(source.plan.failure_probability)),
        float(greatest(trajectory, failure_rate)[0][0]),
        tuple(diagnostics.notes(source, trajectory)),
        rates.time,
        np.maximum(np.column_stack([rates.probabilities, 1 - survival]), 0),
        failure_rate(survival, rates.density, rates.benefit, loss),
        acceptable,
        rates.benefit - loss * rates.density,
    )


def _all_along(trajectory: Trajectory) -> Rates:
    """Times all along the plan.

    That of each intervention appears twice, for just before and just after it.
    """
    mesh = trajectory.transitions.mesh
    fractions = np.linspace(0, 1, max(_POINTS // len(mesh.interval), 5))
    is_kept = (mesh.low[:, None] == 0) | (fractions > 0)
    return Rates(*(values[0][is_kept] for values in trajectory.rates(fractions)))


def _at(trajectory: Trajectory, given: Any) -> Rates:
    """The history at the given times.

    At the time of an intervention, it is the state just before it.
    """
    starts, ends = trajectory.transitions.clock(np.array([0.0, 1.0]))[0].T
    try:
        times = np.atleast_1d(np.asarray(given).astype(float, casting="same_kind"))
    except (TypeError, ValueError):
        times = np.array([np.nan])
    if (
        times.ndim > 1
        or isinstance(given, bool)
        or not times.size
        or not np.all((times >= 0) & (times <= ends[-1] * (1 + 1e-12)))
    ):
        raise ModelError(f"Give a list of times from 0 to the lifetime, {ends[-1]:.6g}.")
    steps = np.searchsorted(ends[:-1] * (1 + 1e-14), times)
    shares = (times - starts[steps]) / np.maximum(ends - starts, TINY)[steps]
    # Each step takes its times in batches of one size.
    order = np.argsort(steps, kind="stable")
    places = np.empty_like(steps)
    places[order] = np.arange(len(steps)) - np.searchsorted(steps[order], steps[order])
    fractions = np.zeros((len(ends), places.max() + 1))
    fractions[steps, places] = np.minimum(shares, 1)
    parts = [trajectory.rates(fractions[:, k : k + 64]) for k in range(0, fractions.shape[1], 64)]
    joined = (
        np.concatenate(values, axis=2)[0, steps, places] for values in zip(*parts, strict=True)
    )
    return Rates(*joined)._replace(time=times)
