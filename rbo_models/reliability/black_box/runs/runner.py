"""The runs of a user's function. Each point is run once, counted and kept."""

from __future__ import annotations

import math
import threading
from collections import Counter, OrderedDict
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from ....algebra.checkpoint import checkpoint
from ....scope import in_scope
from .parallel import Returned, UserFunction, chosen_executor, run_all
from .progress import run_progress
from .record import RunRecord, RunResult
from .signature import Reader, Signature

if TYPE_CHECKING:
    from ..derivatives.noise import OutputNoise

_KEPT_POINTS, _KEPT_NUMBERS = 200_000, 25_000_000
_POINTS_PER_CALL = 1000  # of a vectorized function, so that the time limit is looked at
_TASKS_PER_BATCH, _SECONDS_PER_TASK = 8, 0.02


class PointFunction(Hashable, Protocol):
    """A function of the arguments of a black box. Each method takes a row for each point."""

    @property
    def signature(self) -> Signature: ...

    @property
    def has_gradient(self) -> bool: ...

    @property
    def known_noise(self) -> OutputNoise | None:
        """The noise of the values, if it need not be measured."""

    def values(self, points: np.ndarray) -> np.ndarray:
        """The outputs at each point, with NaN where there is no value."""

    def jacobians(self, points: np.ndarray) -> np.ndarray:
        """The derivatives by point, output and argument, if it `has_gradient`."""


@dataclass(frozen=True)
class RunOptions:
    """`gradient` is a second function, or True if the first one returns its gradient too."""

    gradient: Callable[..., Any] | bool = False
    vectorized: bool = False
    executor: Executor | None = None
    record: RunRecord | None = None
    progress: bool = True


class Runner:
    known_noise = None

    def __init__(
        self, signature: Signature, function: Callable[..., Any], options: RunOptions
    ) -> None:
        self.signature, self.options = signature, options
        self.counts: Counter[str] = Counter(calls=0, gradient_calls=0)
        self._functions = {"calls": UserFunction(signature.name, function)}
        if callable(options.gradient):
            self._functions["gradient_calls"] = UserFunction(signature.name, options.gradient)
        self._reader = Reader(signature, options.vectorized)
        self._known: dict[str, OrderedDict[bytes, np.ndarray]] = {
            "values": OrderedDict(),
            "jacobian": OrderedDict(),
        }
        self._recorded: dict[str, dict[bytes, np.ndarray]] | None = None
        self._seconds = 1.0
        """About how long the slowest recent call has taken."""
        # It guards only the bookkeeping, so that threads can run the function at the same time.
        self._lock = threading.RLock()

    def __reduce__(self) -> tuple[Any, ...]:
        function = self._functions["calls"].function
        return type(self), (self.signature, function, replace(self.options, executor=None))

    @property
    def has_gradient(self) -> bool:
        return self.options.gradient is not False

    def values(self, points: np.ndarray) -> np.ndarray:
        return _finite(self.returned_values(points))

    def returned_values(self, points: np.ndarray) -> np.ndarray:
        """As `values`, but an infinity keeps its sign."""
        return self._results(points, "values", "calls", (self.signature.output_count,))

    def jacobians(self, points: np.ndarray) -> np.ndarray:
        kind = "calls" if self.options.gradient is True else "gradient_calls"
        shape = self.signature.output_count, len(self.signature.arguments)
        return _finite(self._results(points, "jacobian", kind, shape))

    def recorded(self) -> dict[str, dict[bytes, np.ndarray]]:
        """The values and the Jacobians that the record held when it was first read."""
        with self._lock:
            if self._recorded is None:
                runs = self.options.record.read() if self.options.record else []
                self._recorded = {
                    part: {_key(x.x): y for x in runs if (y := getattr(x, part)) is not None}
                    for part in self._known
                }
            return self._recorded

    def _results(
        self, points: np.ndarray, part: str, kind: str, shape: tuple[int, ...]
    ) -> np.ndarray:
        """One `part` of the result at each point. The function of that `kind` supplies it."""
        results = np.full((len(points), *shape), np.nan)
        known, recorded = self._known[part], self.recorded()[part]
        missing: dict[bytes, list[int]] = {}
        for row in np.flatnonzero(np.isfinite(points).all(axis=1)).tolist():
            key = _key(points[row])
            if (found := known.get(key, recorded.get(key))) is None:
                missing.setdefault(key, []).append(row)
            else:
                results[row] = found

        def take(run: RunResult) -> None:
            results[missing[_key(run.x)]] = getattr(run, part)

        if missing:
            with in_scope():
                self._run(points[[rows[0] for rows in missing.values()]], kind, take)
        return results

    def _run(self, points: np.ndarray, kind: str, take: Callable[[RunResult], None]) -> None:
        executor, function = chosen_executor(self.options.executor), self._functions[kind]
        progress, thread = run_progress(), threading.get_ident()

        def finish(task: Sequence[np.ndarray], ends: Sequence[Returned]) -> None:
            for own, returned in zip(task, ends, strict=False):
                if executor is not None:  # a task counts only now, since it may be cancelled
                    self._count(kind, len(own))
                for run in self._kept(own, kind, returned):
                    take(run)
                if self.options.progress and threading.get_ident() == thread:
                    progress.advance(self.signature.name, len(own))

        calls = _pieces(points, self._points_per_call(len(points), executor))
        if executor is not None:
            tasks = _pieces(calls, self._calls_per_task(len(calls)))
            return run_all(
                executor, function, [(x, list(map(self._arguments, x))) for x in tasks], finish
            )
        for own in calls:
            checkpoint()
            self._count(kind, len(own))
            finish([own], function([self._arguments(own)]))

    def _points_per_call(self, count: int, executor: Executor | None) -> int:
        if not self.options.vectorized:
            return 1
        return min(math.ceil(count / _TASKS_PER_BATCH) if executor else count, _POINTS_PER_CALL)

    def _calls_per_task(self, count: int) -> int:
        """Calls that take less time than sending them travel together."""
        return max(int(min(_SECONDS_PER_TASK / self._seconds, count / _TASKS_PER_BATCH)), 1)

    def _arguments(self, points: np.ndarray) -> list[Any]:
        return list(points.T.copy()) if self.options.vectorized else points[0].tolist()

    def _count(self, kind: str, runs: int) -> None:
        with self._lock:
            self.counts[kind] += runs

    def _kept(self, points: np.ndarray, kind: str, returned: Returned) -> list[RunResult]:
        runs = self._read(points, kind, returned)
        with self._lock:
            self._seconds = max(returned.seconds, 0.9 * self._seconds, 1e-6)
            if lost := sum(x.values is not None and not np.isfinite(x.values).all() for x in runs):
                self.counts["lost_runs"] += lost
            for part, known in self._known.items():
                for run in runs:
                    if (numbers := getattr(run, part)) is not None:
                        known[_key(run.x)] = numbers
                        if len(known) > min(_KEPT_POINTS, _KEPT_NUMBERS // numbers.size):
                            known.popitem(last=False)
            if self.options.record is not None:
                self.options.record.append(runs)
        return runs

    def _read(self, points: np.ndarray, kind: str, returned: Returned) -> list[RunResult]:
        if (error := returned.error) is not None:
            what = "function" if kind == "calls" else "gradient"
            raise self.signature.error(
                points,
                f"raised {type(error).__name__} in its {what} ({error})",
                "Where it has no value, let it return NaN.",
            ) from error
        if kind == "gradient_calls":
            jacobians = self._reader.jacobians(returned.value, points)
            return [RunResult(x, jacobian=y) for x, y in zip(points, jacobians, strict=True)]
        if self.options.gradient is True:
            return list(map(RunResult, points, *self._reader.both(returned.value, points)))
        return list(map(RunResult, points, self._reader.values(returned.value, points)))


def _finite(numbers: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _pieces(whole: Any, size: int) -> list[Any]:
    return [whole[first : first + size] for first in range(0, len(whole), size)]


def _key(x: np.ndarray) -> bytes:
    return (x + 0.0).tobytes()  # adding zero turns -0.0 into 0.0
