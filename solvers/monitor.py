"""Limits, progress and Ctrl-C, handled in one way for every solver."""

from __future__ import annotations

import time
from typing import Any

import numpy as np

from .interrupts import call_keeping_errors, has_kept_error, keeping_interrupts
from .nlp import Progress, Settings, Solution, Status

_LIMITS = {
    "iteration_limit": "the iteration limit was reached",
    "time_limit": "the time limit was reached",
}


class Monitor:
    """Watches one run, as a context manager.

    Compiled solvers swallow the exceptions raised beneath them. So an exception of the callback,
    or Ctrl-C, is kept, stops the solver, and is raised when the context ends.
    """

    def __init__(self, settings: Settings) -> None:
        self.iterations = -1
        """The start is iteration 0."""
        self.limit: Status | None = None
        self._settings = settings
        self._began = time.monotonic()
        self._interrupts = keeping_interrupts()

    def __enter__(self) -> Monitor:
        self._interrupts.__enter__()
        return self

    def __exit__(self, *exception: Any) -> None:
        self._interrupts.__exit__(*exception)

    @property
    def is_out_of_time(self) -> bool:
        limit = self._settings.time_limit
        return limit is not None and time.monotonic() - self._began >= limit

    def proceed(self, objective: float, infeasibility: float) -> bool:
        """Count and report an iterate. False means that the solver must stop."""
        self.iterations += 1
        settings = self._settings
        if settings.callback is not None:
            progress = Progress(self.iterations, float(objective), float(infeasibility))
            call_keeping_errors(settings.callback, progress)
        if self.iterations >= settings.max_iterations:
            self.limit = "iteration_limit"
        elif self.is_out_of_time:
            self.limit = "time_limit"
        return self.limit is None and not has_kept_error()

    def solution(
        self,
        status: Status,
        message: str,
        x: np.ndarray,
        multipliers: np.ndarray | None,
        evaluations: int,
    ) -> Solution:
        """The solution with the solver's status, unless a limit has cut the run short."""
        limit = self.limit or ("time_limit" if self.is_out_of_time else None)
        if limit is not None and status != "converged":
            status, message = limit, _LIMITS[limit]
        return Solution(status, message, x, multipliers, max(self.iterations, 0), evaluations)
