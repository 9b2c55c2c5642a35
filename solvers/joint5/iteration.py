"""The iteration: runs of steps, with a restart wherever the curvature is out of date."""

from __future__ import annotations

import numpy as np

from ..monitor import Monitor
from ..nlp import Nlp, Status
from .modes import Exact
from .point import Point, corrected, largest
from .slowdown import SlowDown
from .step import ActiveSet, Step, Subproblem

_ACCEPTABLE = 1e-6
"""An error that counts as converged once rounding or noise prevents a smaller one."""
_SHORTEST = 1e-11
_DEPENDENT_REACH = 2.0
"""A longer move of a dependent variable might land on another solution of its equations."""

Termination = tuple[Status, str]
_CONVERGED: Termination = "converged", "the Kuhn-Tucker conditions hold"
_NEARLY: Termination = "converged", "the Kuhn-Tucker conditions hold as well as the functions allow"
_STALLED: Termination = "failed", "no step, however short, improves on this point"
_INFEASIBLE: Termination = "infeasible", "no step from this point lowers the constraints' violation"
_DIVERGED: Termination = "failed", "the variables grow without limit"
_UNDEFINED: Termination = "failed", "the functions or their derivatives are not finite at the start"
_STOPPED: Termination = "failed", "stopped"


class Iteration:
    """The state of one solve."""

    point: Point
    active: ActiveSet

    def __init__(
        self, nlp: Nlp, mode: Exact, monitor: Monitor, tolerance: float, verbose: bool
    ) -> None:
        self._nlp, self._mode, self._monitor = nlp, mode, monitor
        self._tolerance, self._verbose = tolerance, verbose
        self._subproblem: Subproblem | None = None

    def solve(self, limit: float) -> tuple[Termination, np.ndarray, np.ndarray | None]:
        """The reason for stopping, the last iterate and its multipliers."""
        start = np.clip(self._nlp.start, self._nlp.lower, self._nlp.upper)
        point = self._visit(start)
        if point is None:
            return _UNDEFINED, start, None
        self.point = self._corrected(point, 1e-3) or point
        self.active = ActiveSet(np.zeros(len(point.rows)), point.lower == point.upper)
        self._pace = SlowDown(limit, self.point)
        self._proceeding = self._report()

        verification = self._run(max(self._tolerance, 0 if self._mode.is_current(start) else 1e-4))
        while verification not in (_STOPPED, _DIVERGED) and not self._mode.is_current(self.point.x):
            self._mode.refresh(self.point.x)
            self._move_to(self._visit(self.point.x) or self.point)
            self._pace = SlowDown(max(self._pace.limit, 0.1 * limit), self.point)
            verification = self._run(self._tolerance)
        return verification, self.point.x, self.point.all_multipliers(self.active.multipliers)

    def _run(self, tolerance: float) -> Termination:
        """Step until the error is within the tolerance, or no step helps."""
        least, idle, refusals = np.inf, 0, 0.0
        while True:
            if self._monitor.is_out_of_time:  # with many designs, one more step takes seconds
                return _STOPPED
            step = self._propose()
            error = max(step.error, self.point.defect)
            if not step.restoring:
                self.active = step.active
            if error <= tolerance:
                return _CONVERGED
            least, idle = (error, 0) if error < 0.7 * least else (least, idle + 1)
            stuck = self._pace.limit < _SHORTEST or (
                refusals >= 3 and not self._mode.is_current(self.point.x)
            )
            if error <= _ACCEPTABLE and (stuck or idle >= 4):
                return _NEARLY
            if (end := self._reason_to_stop(stuck)) is not None:
                return end
            refusals = max(refusals - 0.5, 0) if self._take(step) else refusals + 1
            self._proceeding = self._report()

    def _reason_to_stop(self, is_stuck: bool) -> Termination | None:
        if is_stuck:
            return _INFEASIBLE if self.point.violation > _ACCEPTABLE else _STALLED
        if largest(self.point.design) > 1e15:
            return _DIVERGED
        return None if self._proceeding else _STOPPED

    def _propose(self) -> Step:
        point = self.point
        if self._subproblem is None:
            hessian, gradient = self._mode.model(point, self.active.multipliers)
            self._subproblem = Subproblem(point, hessian, gradient, self.active)
        while True:
            step = self._subproblem.step(self._pace.limit)
            reach = largest(point.tangent @ step.move / np.maximum(1, np.abs(point.dependent) / 2))
            if reach <= _DEPENDENT_REACH or self._pace.limit < _SHORTEST:
                return step
            self._pace.slow(step, 0.8 * _DEPENDENT_REACH / reach)

    def _take(self, step: Step) -> bool:
        """Try the step. False if it is refused, and the pace slowed."""
        point = self.point
        accuracy = max(self._mode.accuracy(step.length), 0.3 * self._tolerance)
        trial = self._visit(point.moved(step.move))
        if trial is not None:
            trial = self._corrected(trial, accuracy) if trial.defect <= 1 else None
        if trial is not None and self._pace.accepts(point, step, trial):
            self._mode.learn(point, trial, self.active.multipliers)
            self._move_to(trial)
            return True
        # The fault may lie with the estimates at the present point, and not with the step.
        if point.defect > 0.1 * accuracy:
            better = self._corrected(point, max(0.01 * accuracy, 0.1 * self._tolerance))
            if better is not None and better.defect < 0.3 * point.defect:
                self._move_to(better)
                return True
        self._pace.slow(step)
        return False

    def _move_to(self, point: Point) -> None:
        self.point, self._subproblem = point, None

    def _visit(self, x: np.ndarray) -> Point | None:
        linear = self._mode.linearize(x)
        if not linear.is_finite():
            return None
        point = Point(self._nlp, x, linear)
        return (
            point if np.isfinite([point.objective, point.violation, point.defect]).all() else None
        )

    def _corrected(self, point: Point, accuracy: float) -> Point | None:
        return corrected(point, accuracy, self._visit, self._mode.memory)

    def _report(self) -> bool:
        objective, rows, *_ = self.point.linear
        infeasibility = self._nlp.infeasibility(rows)
        proceeding = self._monitor.proceed(objective, infeasibility)
        if self._verbose:
            print(
                f"joint5 {self._monitor.iterations:4d}  objective {objective: .9e}  "
                f"infeasibility {infeasibility:.1e}  step limit {self._pace.limit:.1e}"
            )
        return proceeding
