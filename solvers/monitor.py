"""Limits, progress and Ctrl-C, handled in one way for every solver."""

from __future__ import annotations

import signal
import threading
import time
from types import FrameType
from typing import Any

import numpy as np

from .nlp import Progress, Settings, Solution, Status

_LIMITS = {
    "iteration_limit": "the iteration limit was reached",
    "time_limit": "the time limit was reached",
}


class Monitor:
    """Watches one run, as a context manager.

    Compiled solvers swallow the exceptions raised beneath them. So an exception of the callback,
    or Ctrl-C, is kept here, stops the solver, and is raised when the context ends.
    """

    def __init__(self, settings: Settings) -> None:
        self.iterations = -1
        """The start is iteration 0."""
        self.limit: Status | None = None
        self._settings = settings
        self._began = time.monotonic()
        self._error: BaseException | None = None
        self._handler: Any = None

    def __enter__(self) -> Monitor:
        handler = signal.getsignal(signal.SIGINT)
        if callable(handler) and threading.current_thread() is threading.main_thread():
            self._handler = signal.signal(signal.SIGINT, self._interrupt)
        return self

    def __exit__(self, *exception: object) -> None:
        if self._handler is not None:
            signal.signal(signal.SIGINT, self._handler)
        if self._error is not None:
            raise self._error from self._error.__cause__

    def _interrupt(self, number: int, frame: FrameType | None) -> None:
        try:
            self._handler(number, frame)
        except BaseException as error:
            self._error = error
            raise

    def proceed(self, objective: float, infeasibility: float) -> bool:
        """Count and report an iterate. False means that the solver must stop."""
        self.iterations += 1
        settings = self._settings
        if settings.callback is not None and self._error is None:
            try:
                settings.callback(Progress(self.iterations, float(objective), float(infeasibility)))
            except BaseException as error:
                self._error = error
        if self.iterations >= settings.max_iterations:
            self.limit = "iteration_limit"
        elif (
            settings.time_limit is not None
            and time.monotonic() - self._began >= settings.time_limit
        ):
            self.limit = "time_limit"
        return self.limit is None and self._error is None

    def solution(
        self,
        status: Status,
        message: str,
        x: np.ndarray,
        multipliers: np.ndarray | None,
        evaluations: int,
    ) -> Solution:
        """The solver's verdict, unless a limit cut it short."""
        if self.limit is not None and status != "converged":
            status, message = self.limit, _LIMITS[self.limit]
        return Solution(status, message, x, multipliers, max(self.iterations, 0), evaluations)
