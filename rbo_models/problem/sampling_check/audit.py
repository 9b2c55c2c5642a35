"""The check of a result by sampling: each index and rate that the optimizer has relied on."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from ...algebra.expression import Constraint, Expression, as_number, is_formula, walk
from ...algebra.graph import of_kind
from ...algebra.implicit import Implicit, Source
from ...algebra.roles import roots_of
from ...algebra.special import from_scipy
from ...algebra.state import State
from ...cautions import Caution, cautions_in
from ...errors import ModelError
from ...lifecycle.inspection.source import InspectedTotals
from ...lifecycle.lasting.first_failure import FirstFailure
from ...plain import plain
from ...reliability.corrections.sampled import Sampled
from ...reliability.event import Event, Index, MeanLoss, is_general, modes_of
from ...reliability.form.beta_points import BetaPoints
from ...reliability.form.limit_state import FirstOrderIndex, LimitState
from ...reliability.gates import gates_of, has_intersection
from ...reliability.outcrossing.crossings import Rate
from ...reliability.sampling.estimates import Estimate
from ...reliability.sampling.sampler import Sampler
from ...scope import in_scope
from .proxies import is_timed, proxy_limit_states, unchecked

_REMOTE = 7.0  # an error beyond this index is reported only if the optimum depends on it
_VAGUE = 0.2  # a coefficient of variation


@dataclass(frozen=True)
class Comparison:
    """A `quantity`, "beta" or "rate", as the optimizer has `used` it and as `sampled`."""

    name: str
    quantity: str
    used: float
    sampled: float
    interval: tuple[float, float]
    cov: float
    samples: int
    is_off: bool = False


@dataclass(frozen=True, repr=False)
class Audit:
    """The result of a check by sampling.

    `objective` is the objective with the sampled figures put in, if that is possible.
    """

    rows: Sequence[Comparison]
    objective: float | None
    confidence: float
    warnings: Sequence[str]
    notes: Sequence[str]

    @property
    def passed(self) -> bool:
        return not self.warnings

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, with None for a number that is not finite."""
        return plain(asdict(self) | {"passed": self.passed})

    def __repr__(self) -> str:
        interval = f"{100 * self.confidence:g} % interval"
        table = [("event", "", "used", "sampled", interval, "samples", "")]
        for row in self.rows:
            numbers = (
                f"{row.used:.4g}",
                f"{row.sampled:.4g}",
                "{:.4g} to {:.4g}".format(*row.interval),
            )
            table.append((row.name, row.quantity, *numbers, str(row.samples), "off" * row.is_off))
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in table]
        if self.objective is not None:
            lines.append(f"Objective with the sampled figures: {self.objective:.6g}")
        lines += [f"Warning: {text}" for text in self.warnings]
        return "\n".join([*lines, *(f"Note: {text}" for text in self.notes)])


def audit(
    result: Any,
    *,
    tolerance: float = 0.1,
    method: str = "importance",
    cov: float = 0.02,
    seed: int = 0,
    max_samples: int | None = None,
    confidence: float = 0.999,
    executor: Executor | None = None,
) -> Audit:
    """Check a result by sampling. A figure is off if its probability or rate misses the confidence
    interval by more than `tolerance`.

    The confidence is high, so that a result with many limit states has few false alarms.
    """
    if as_number(tolerance, "the tolerance of a check") < 0:
        raise ModelError(f"The tolerance of a check is {tolerance:g}. Give 0.1 for 10 %.")
    # The check has a random stream of its own, so that a design that was corrected by sampling is
    # not tested with the same numbers.
    sampler = Sampler(method, cov, seed, max_samples, confidence, executor, stream=1)
    problem, state = result.problem, result.state.copy()
    roots = roots_of(problem)
    state.solve_new_sources(walk(roots))  # a solve that ran out of time may have left some
    nodes = walk(roots, lambda node: not _is_measure(node))
    inspector = _Inspector(state, sampler, tolerance)
    with in_scope():
        rows, others = inspector.measures(nodes), inspector.proxies(nodes)
    warnings, notes = cautions_in(result.notes) + inspector.warnings, inspector.notes
    in_formulas = set(walk(roots, lambda node: is_formula(node) and not _is_measure(node)))
    if hidden := [row.name for x, row in rows.items() if x not in in_formulas] + [
        row.name for row in others
    ]:
        notes.append(
            "The objective and the constraints were not worked out again for "
            f"{', '.join(map(repr, hidden))}, which they hold in an integral or a derivative."
        )
    known = _sampled_values(rows, nodes, state)
    warnings += [text for x in problem.constraints if (text := _breach(x, state, known))]
    values = state.value(problem.objective, known)
    objective = None if hidden and np.ndim(values) == 0 else float(np.ravel(values)[0])
    if inspected := of_kind(InspectedTotals, nodes):
        notes.append(
            f"The {inspected[0].name} are computed from samples already, and were not checked "
            "again. Use LifeCycle.simulate(result) for an independent check."
        )
    elif not (rows or others or warnings):
        notes.append("The problem holds no limit state, so there is nothing to sample.")
    warnings, notes = list(dict.fromkeys(warnings)), list(dict.fromkeys(notes))
    return Audit([*rows.values(), *others], objective, confidence, warnings, notes)


def _sampled_values(
    rows: Mapping[Expression, Comparison], nodes: Sequence[Expression], state: State
) -> dict[Expression, Any]:
    """For each measure, the sampled figure and then the safe and the unsafe end of its interval."""
    values: dict[Expression, Any] = {
        node: state.value(node) for node in nodes if isinstance(node, MeanLoss)
    }
    for node, row in rows.items():
        values[node] = np.array(
            [row.sampled, *row.interval[:: 1 if row.quantity == "rate" else -1]]
        )
    return values


def _event_of(node: Expression) -> Event | None:
    if isinstance(node, Index | Rate):
        return node.event
    return node.limit_state if isinstance(node, FirstOrderIndex) else None


def _is_measure(node: Expression) -> bool:
    return isinstance(node, MeanLoss) or _event_of(node) is not None


class _Inspector:
    """Compares figures with their sampled values, and collects what there is to say."""

    def __init__(self, state: State, sampler: Sampler, tolerance: float) -> None:
        self.state, self.sampler, self.tolerance = state, sampler, tolerance
        self.warnings: list[str] = []
        self.notes: list[str] = []

    def measures(self, nodes: Sequence[Expression]) -> dict[Expression, Comparison]:
        """The comparisons for the indices and rates among the nodes that do not depend on time."""
        events = {node: event for node in nodes if (event := _event_of(node)) is not None}
        return {node: self._measure(node, x) for node, x in events.items() if not is_timed(x)}

    def _measure(self, node: Expression, event: Event) -> Comparison:
        remedy = "Design with rbo.Sampled(...) in its place."
        if isinstance(event, Sampled):
            remedy = "Give it a smaller cov."
        elif isinstance(event, LimitState) and has_intersection(gates_of(event)):
            remedy = (
                "Its g fails only where several modes do, so make them an rbo.ParallelSystem, or "
                "design with rbo.Sampled(...) in its place."
            )
        elif isinstance(event, FirstFailure):
            remedy = "If g holds several ways to fail, make them the modes of a system."
        quantity = "rate" if isinstance(node, Rate) else "beta"
        return self._compare(event, event.name, quantity, float(self.state.value(node)), remedy)

    def proxies(self, nodes: Sequence[Expression]) -> list[Comparison]:
        """The comparisons for the proxy limit states of integrals over age or over hazards."""
        remedy = "The integral that uses this probability is off by about the same factor."
        by_label = {
            label: (event, used) for event, label, used in proxy_limit_states(nodes, self.state)
        }
        rows = [
            self._compare(x, label, "beta", used, remedy) for label, (x, used) in by_label.items()
        ]
        self.warnings += [
            f"'{name}' was not checked, since it holds more than first-order indices. Check its "
            "event with rbo.sample."
            for name in unchecked(nodes)
        ]
        return rows

    def _resampled(self, event: Any, state: State) -> Estimate:
        found, count = event.resampled(state, int(self.sampler.seed), self.sampler.cov)
        return self.sampler.estimator.given(event.name, found.beta, found.total_cov, count)

    def _rate_sampler(self, name: str) -> Sampler:
        if self.sampler.method != "subset":
            return self.sampler
        self.notes.append(
            f"Subset simulation gives no rates, so that of '{name}' was checked by importance "
            "sampling."
        )
        return replace(self.sampler, method="importance")

    def _sources(self, event: Event) -> list[Implicit[Any]]:
        """What the event's index rests on: the design points of its modes, if it has those."""
        known, points = self.state.implicits, [mode.source for mode in modes_of(event)]
        if is_general(event) or not all(x in known for x in points):
            return [known[x] for x in walk([event.beta]) if isinstance(x, Source) and x in known]
        return [known[x] for x in points]

    def _compare(
        self, event: Event, name: str, quantity: str, used: float, remedy: str
    ) -> Comparison:
        state, sources = self.state, self._sources(event)
        least = _least_index(sources, used)
        if quantity == "rate":
            found: Any = self._rate_sampler(name).rate(event, state)
            sampled, interval = found.rate, found.interval
            low, high = interval[0] / (1 + self.tolerance), interval[1] * (1 + self.tolerance)
            is_off, is_unsafe = not low <= used <= high, sampled > used
        else:
            is_lasting = isinstance(event, FirstFailure)
            found = (self._resampled if is_lasting else self.sampler.probability)(event, state)
            sampled, interval = found.beta, found.beta_interval
            nearest = min(max(used, interval[0]), interval[1])
            miss = 0.0 if used == nearest else abs(_logit(used) - _logit(nearest))
            is_off, is_unsafe = miss > math.log1p(self.tolerance), sampled < used
            least = min(least, sampled)
        if least > _REMOTE and not any(x.needed for x in sources):
            return Comparison(name, quantity, used, sampled, interval, found.cov, found.samples)
        if is_off:
            self.warnings.append(
                f"'{name}' is {'less safe' if is_unsafe else 'safer'} than the result says: its "
                f"{quantity} is {sampled:.4g} by sampling, not {used:.4g}. {remedy}"
            )
        # A check that could not tell must not count as passed.
        is_vague = not found.cov <= max(_VAGUE, self.sampler.cov) and math.isfinite(least)
        for note in found.notes:
            (self.warnings if is_vague or isinstance(note, Caution) else self.notes).append(note)
        return Comparison(name, quantity, used, sampled, interval, found.cov, found.samples, is_off)


def _least_index(sources: Sequence[Implicit[Any]], default: float) -> float:
    points = [x for x in sources if isinstance(x, BetaPoints)]
    return min((float(x.true_beta.min()) for x in points), default=default)


def _logit(beta: float) -> float:
    return float(from_scipy("log_ndtr")(-beta) - from_scipy("log_ndtr")(beta))


def _breach(constraint: Constraint, state: State, known: dict[Expression, Any]) -> str | None:
    """A warning if the constraint is broken over the whole confidence interval."""
    left, right = (state.value(side, known) for side in (constraint.left, constraint.right))
    if np.ndim(left - right) == 0:
        return None
    excess = (left - right) * (-1 if constraint.sense == ">=" else 1)
    slack = 1e-6 * np.minimum(np.abs(left), np.abs(right))
    if np.all(excess > slack) or (constraint.sense == "==" and np.all(excess < -slack)):
        values = " against ".join(f"{np.ravel(side)[0]:.4g}" for side in (left, right))
        return f"With the sampled figures, the constraint '{constraint}' is broken: {values}."
    return None
