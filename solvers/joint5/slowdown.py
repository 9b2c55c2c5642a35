"""The slow-down strategy: a limit on the step that tightens when a step disappoints."""

from __future__ import annotations

from .point import Point, largest
from .step import Step

_ENOUGH, _GOOD = 0.05, 0.5
"""The shares of the predicted gain that are needed to accept a step, and to lengthen the
next one.
"""
_ROUNDING = 1e-12
_LONGEST = 4.0


class SlowDown:
    """Judges each step once. There is no line search, and no penalty parameter.

    A step must lower the objective as predicted, or serve feasibility. No iterate may pass the
    funnel, a ceiling on the violation. It narrows whenever an iterate is no better than an
    earlier one, so that the iterates cannot cycle.
    """

    def __init__(self, limit: float, start: Point) -> None:
        self.limit = limit
        self._funnel = max(1.0, 1.5 * start.violation)
        self._visited = [(start.objective, start.violation)]

    def slow(self, step: Step, factor: float = 0.3) -> None:
        self.limit = factor * min(self.limit, step.length)

    def accepts(self, point: Point, step: Step, trial: Point) -> bool:
        quality = self._quality(point, step, trial)
        if not quality >= _ENOUGH:
            return False
        if quality >= _GOOD:
            self.limit = min(max(self.limit, 2 * step.length), _LONGEST)
        self._note(trial, _price(step))
        return True

    def _quality(self, point: Point, step: Step, trial: Point) -> float:
        """The gain as a share of its prediction."""
        if trial.violation > self._funnel:
            return 0.0
        nearer = point.violation - trial.violation
        if step.restoring:
            predicted = point.violation - point.violation_of(step.rows)
            return nearer / max(predicted, _ROUNDING * point.violation)
        if step.decrease <= _price(step) * point.violation**2:
            return 1.0 if nearer >= _GOOD * point.violation else _ENOUGH

        rounding = _ROUNDING * max(1.0, abs(point.objective))
        gain, predicted = point.objective - trial.objective + rounding, step.decrease + rounding
        # The model is of the Lagrangian, so the curvature of the constraints belongs to the gain.
        fair_gain = gain - float(step.active.multipliers @ (trial.rows - step.rows))
        return max(fair_gain / predicted, min(gain / predicted, _ENOUGH))

    def _note(self, new: Point, price: float) -> None:
        if any(
            new.violation > 0.9 * violation
            and new.objective > objective - 0.01 * price * new.violation
            for objective, violation in self._visited
        ):
            self._funnel = max(min((self._funnel + new.violation) / 2, 0.99 * self._funnel), 1e-7)
        self._visited.append((new.objective, new.violation))


def _price(step: Step) -> float:
    """What a unit of violation is worth in the objective, which may have become very flat."""
    return min(1.0, largest(step.active.multipliers)) or 1.0
