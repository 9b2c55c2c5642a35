"""The check of a result by sampling: each index and rate that the optimizer has relied on."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..algebra.expression import Constraint, Expression, as_number, is_formula, walk
from ..algebra.special import from_scipy
from ..algebra.state import State
from ..algebra.variables import time
from ..errors import ModelError
from .event import Event, Index, MeanLoss, Rate, modes_of
from .limit_state import BetaPoint
from .sampling import Sampler

_CONFIDENCE = 0.999  # high, so that a result with many limit states has few false alarms
_REMOTE = 7.0  # an error beyond this index is reported only if the optimum hangs on it
_REMEDY = "Design with rbo.Sampled(...) in its place."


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
    is_off: bool


@dataclass(frozen=True, repr=False)
class Audit:
    """`objective` is the result's objective with the sampled figures put in."""

    rows: Sequence[Comparison]
    objective: float
    warnings: Sequence[str]
    notes: Sequence[str]

    @property
    def passed(self) -> bool:
        return not self.warnings

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, with None for a number that is not finite."""
        return _plain(asdict(self) | {"passed": self.passed})

    def __repr__(self) -> str:
        table = [("event", "", "used", "sampled", "99.9 % interval", "samples", "")]
        for row in self.rows:
            numbers = (
                f"{row.used:.4g}",
                f"{row.sampled:.4g}",
                "{:.4g} to {:.4g}".format(*row.interval),
            )
            table.append((row.name, row.quantity, *numbers, str(row.samples), "off" * row.is_off))
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in table]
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
    executor: Executor | None = None,
) -> Audit:
    """A figure is off if its probability or rate misses the interval by more than `tolerance`."""
    if as_number(tolerance, "the tolerance of a check") < 0:
        raise ModelError(f"The tolerance of a check is {tolerance:g}. Give 0.1 for 10 %.")
    # A stream of its own: a design that was corrected by sampling must not meet the same numbers.
    sampler = Sampler(method, cov, seed, max_samples, _CONFIDENCE, executor, stream=1)
    problem, state = result.problem, result.state.copy()
    sides = [side for x in problem.constraints for side in (x.left, x.right)]
    nodes = walk([problem.objective, *sides], lambda node: not _is_measure(node))
    rows: dict[Expression, Comparison] = {}
    warnings, notes = [], list(_unchecked(nodes))
    for node in nodes:
        if (event := _event_of(node)) is None or _is_timed(event):
            continue
        rows[node], remarks = _compare(node, event, state, sampler, tolerance)
        notes += remarks
        if rows[node].is_off:
            warnings.append(_warning(rows[node]))
    fixed = {node: state.value(node) for node in nodes if isinstance(node, MeanLoss)}
    # The sampled figure, and the two ends of its interval, from the safe to the unsafe one.
    known = fixed | {
        node: np.array([row.sampled, *row.interval[:: 1 if row.quantity == "rate" else -1]])
        for node, row in rows.items()
    }
    warnings += [text for x in problem.constraints if (text := _breach(x, state, known))]
    objective = float(np.ravel(state.value(problem.objective, known))[0])
    if not rows and not notes:
        notes.append("The problem holds no limit state, so there is nothing to sample.")
    return Audit(list(rows.values()), objective, warnings, list(dict.fromkeys(notes)))


def _event_of(node: Expression) -> Event | None:
    if isinstance(node, Index | Rate):
        return node.event
    source = getattr(node, "source", None)
    is_index = isinstance(source, BetaPoint) and node is source.limit_state.beta
    return source.limit_state if source is not None and is_index else None


def _is_measure(node: Expression) -> bool:
    return isinstance(node, MeanLoss) or _event_of(node) is not None


def _is_timed(event: Event) -> bool:
    return any(node is time for node in walk([mode.g for mode in modes_of(event)], is_formula))


def _unchecked(nodes: Sequence[Expression]) -> Iterator[str]:
    return iter(())


def _compare(
    node: Expression, event: Event, state: State, sampler: Sampler, tolerance: float
) -> tuple[Comparison, Sequence[str]]:
    used = float(state.value(node))
    if isinstance(node, Rate):
        found: Any = sampler.rate(event, state)
        quantity, sampled, interval = "rate", found.rate, found.interval
        is_off = not interval[0] / (1 + tolerance) <= used <= interval[1] * (1 + tolerance)
    else:
        found = sampler.probability(event, state)
        quantity, sampled, interval = "beta", found.beta, found.beta_interval
        nearest = min(max(used, interval[0]), interval[1])
        logits = [from_scipy("log_ndtr")(-x) - from_scipy("log_ndtr")(x) for x in (used, nearest)]
        is_off = used != nearest and abs(logits[0] - logits[1]) > math.log1p(tolerance)
    modes = modes_of(event)
    is_needed = any(state.implicit(mode.source).needed for mode in modes)
    least = min(float(state.value(mode.beta)) for mode in modes)
    is_remote = min(least, sampled if quantity == "beta" else least) > _REMOTE and not is_needed
    row = Comparison(
        event.name, quantity, used, sampled, interval, found.cov, found.samples,
        bool(is_off and not is_remote),
    )  # fmt: skip
    return row, () if is_remote else found.notes


def _warning(row: Comparison) -> str:
    is_unsafe = (row.sampled < row.used) == (row.quantity == "beta")
    verdict = "less safe than the result says" if is_unsafe else "safer than the result says"
    return (
        f"'{row.name}' is {verdict}: its {row.quantity} is {row.sampled:.4g} by sampling, "
        f"not {row.used:.4g}. {_REMEDY}"
    )


def _breach(constraint: Constraint, state: State, known: dict[Expression, Any]) -> str | None:
    """A constraint that is broken all over the intervals."""
    left, right = (state.value(side, known) for side in (constraint.left, constraint.right))
    if np.ndim(left - right) == 0:
        return None
    excess = (left - right) * (-1 if constraint.sense == ">=" else 1)
    slack = 1e-6 * np.minimum(np.abs(left), np.abs(right))
    if np.all(excess > slack) or (constraint.sense == "==" and np.all(excess < -slack)):
        values = " against ".join(f"{np.ravel(side)[0]:.4g}" for side in (left, right))
        return f"With the sampled figures, the constraint '{constraint}' is broken: {values}."
    return None


def _plain(data: Any) -> Any:
    if isinstance(data, dict):
        return {key: _plain(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [_plain(value) for value in data]
    return None if isinstance(data, float) and not math.isfinite(data) else data
