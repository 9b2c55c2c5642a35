"""A user's Python function: cached, counted, and differentiated as cheaply as possible."""

from __future__ import annotations

import math
import threading
from collections import Counter, OrderedDict, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...algebra.checkpoint import checkpoint
from ...errors import ModelError

_KEPT_POINTS = 50_000
_KEPT_HESSIANS = 50
_GRADIENT_CHECKS = 3


@dataclass(frozen=True)
class Argument:
    """An argument of a black box.

    `scatter` is its scale, and differences stay within `lower` and `upper`.
    """

    name: str
    is_random: bool
    scatter: float
    lower: float = -math.inf
    upper: float = math.inf


class PythonFunction:
    """A user's function.

    `gradient` is a second function, or True if the first returns its gradient too.
    """

    def __init__(
        self,
        name: str,
        function: Callable[..., Any],
        gradient: Callable[..., Any] | bool,
        arguments: Sequence[Argument],
        step: float,
    ) -> None:
        self.name, self.arguments, self.step = name, arguments, step
        self._function, self._gradient = function, gradient
        self._scatter = np.array([argument.scatter for argument in arguments])
        self._random = [index for index, x in enumerate(arguments) if x.is_random]
        self.counts: Counter[str] = Counter(calls=0, gradient_calls=0)
        self._values: OrderedDict[bytes, float] = OrderedDict()
        self._gradients: OrderedDict[bytes, np.ndarray] = OrderedDict()
        self._hessians: deque[tuple[np.ndarray, bool, np.ndarray]] = deque(maxlen=_KEPT_HESSIANS)
        self._checks_left = _GRADIENT_CHECKS if gradient else 0
        # it guards only the records, so that threads can run the function at the same time
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.name, self._function, self._gradient, self.arguments, self.step)

    def value(self, x: np.ndarray) -> float:
        if not np.isfinite(x).all():
            return math.nan
        known = self._values.get(x.tobytes())
        return self._call(x)[0] if known is None else known

    def gradient(self, x: np.ndarray) -> np.ndarray:
        if not np.isfinite(x).all():
            return np.full(len(x), np.nan)
        if self._gradient is False:
            return np.array([self._parabola(x, index)[0] for index in range(len(x))])
        if (known := self._gradients.get(x.tobytes())) is not None:
            return known
        if self._gradient is True:
            return self._call(x)[1]
        gradient = self._numbers(self._run(self._gradient, x, "gradient"), len(x), x)
        self._keep(self._gradients, x, gradient)
        return gradient

    def _call(self, x: np.ndarray) -> tuple[float, Any]:
        """The value, and the gradient if the function returns it too."""
        returned, gradient = self._run(self._function, x, "function"), None
        if self._gradient is True:
            if not (isinstance(returned, tuple | list) and len(returned) == 2):
                raise self._error(x, f"returned {returned!r}", "Return (value, gradient).")
            returned, gradient = returned[0], self._numbers(returned[1], len(x), x)
        value = float(self._numbers(returned, 1, x)[0])
        if gradient is not None:
            self._keep(self._gradients, x, gradient)
        self._keep(self._values, x, value)
        return value, gradient

    def _keep(self, cache: OrderedDict[bytes, Any], x: np.ndarray, value: Any) -> None:
        with self._lock:
            cache[x.tobytes()] = value
            if len(cache) > _KEPT_POINTS:
                cache.popitem(last=False)

    def hessian(self, x: np.ndarray, nearness: float, whole: bool) -> np.ndarray:
        """The Hessian, or a stored one from a point within `nearness` scales.

        Unless `whole` is set, the second derivatives by two arguments that are not random are left
        at zero.
        """
        scales = self._scales(x)
        with self._lock:
            earlier = list(self._hessians)
        for known, is_whole, hessian in reversed(earlier):
            if is_whole >= whole and np.all(np.abs(x - known) <= nearness * scales):
                return hessian
        hessian = np.zeros((len(x), len(x)))
        if not math.isfinite(self.value(x)):
            return hessian * np.nan
        if left := self._checks_left:
            self._check_gradient(x, seed=left - 1)
            self._checks_left = left - 1  # only a check that has passed counts
        for index in range(len(x)) if whole else self._random:
            hessian[index] = hessian[:, index] = self._second_derivatives(x, index)
        if np.isfinite(hessian).all():
            with self._lock:
                self._hessians.append((x.copy(), whole, hessian))
        return hessian

    def _scales(self, x: np.ndarray) -> np.ndarray:
        own = np.abs(x) * [0.01 if argument.is_random else 1.0 for argument in self.arguments]
        return np.fmax(self._scatter, own)

    def _steps(self, x: np.ndarray, index: int) -> tuple[float, float]:
        argument, step = self.arguments[index], self.step * self._scales(x)[index]
        if x[index] + step > argument.upper and x[index] - 2 * step >= argument.lower:
            return -step, -2 * step
        return step, 2 * step if x[index] - step < argument.lower else -step

    def _parabola(self, x: np.ndarray, index: int) -> tuple[float, float]:
        """The first and second derivative by one argument, from two more values."""
        first, second = self._steps(x, index)
        here = self.value(x)
        if not math.isfinite(here):
            return math.nan, math.nan
        near, far = ((self.value(_moved(x, index, h)) - here) / h for h in (first, second))
        second_order = (far - near) / (second - first)
        return near - second_order * first, 2 * second_order

    def _second_derivatives(self, x: np.ndarray, index: int) -> np.ndarray:
        step = self._steps(x, index)[0]
        beside = _moved(x, index, step)
        if self._gradient:
            return (self.gradient(beside) - self.gradient(x)) / step
        rise, gradient = self.value(beside) - self.value(x), np.empty(len(x))
        for other in range(len(x)):
            if other == index:
                gradient[other] = self._parabola(x, index)[1]
            else:
                across = self._steps(x, other)[0]
                ends = [self.value(_moved(start, other, across)) for start in (beside, x)]
                gradient[other] = (ends[0] - ends[1] - rise) / (step * across)
        return gradient

    def _check_gradient(self, x: np.ndarray, seed: int) -> None:
        """Compare the user's gradient with differences.

        A wrong one would give a wrong design point, and nothing else would show it.
        """
        steps = np.array([self._steps(x, index)[0] for index in range(len(x))])
        move = steps * np.random.default_rng(seed).uniform(0.5, 1, len(x))
        terms = move * (self.gradient(x) + self.gradient(x + move)) / 2
        noise = 1e-12 * abs(self.value(x))
        miss = abs(self.value(x + move) - self.value(x) - terms.sum())
        if not miss > 1e-3 * np.abs(terms).sum() + noise:
            return
        given = self.gradient(x)
        found = np.array([self._parabola(x, index)[0] for index in range(len(x))])
        misses = np.abs((found - given) * steps)
        if misses.max() > 1e-2 * np.abs(found * steps).max() + noise:
            worst = int(misses.argmax())
            raise self._error(
                x,
                f"gives {given[worst]:.6g} as its derivative by {self.arguments[worst].name}, "
                f"but its values give {found[worst]:.6g}",
                "Mend the gradient; or, if the values are noisy, choose a larger step.",
            )

    def _run(self, function: Any, x: np.ndarray, what: str) -> Any:
        checkpoint()
        with self._lock:
            self.counts["gradient_calls" if what == "gradient" else "calls"] += 1
        try:
            return function(*x.tolist())
        except Exception as error:
            raise self._error(
                x,
                f"raised {type(error).__name__} in its {what} ({error})",
                "Where it has no value, let it return NaN.",
            ) from error

    def _numbers(self, returned: Any, count: int, x: np.ndarray) -> np.ndarray:
        try:
            numbers = np.asarray(returned).ravel()
        except ValueError:
            numbers = np.empty(0)
        if numbers.dtype.kind not in "fiu" or len(numbers) != count:
            wanted = "one real number" if count == 1 else f"a gradient of {count} numbers"
            raise self._error(x, f"returned {returned!r}", f"Return {wanted}.")
        return numbers.astype(float)

    def _error(self, x: np.ndarray, what: str, remedy: str) -> ModelError:
        pairs = zip(self.arguments, x.tolist(), strict=True)
        inputs = ", ".join(f"{argument.name} = {value!r}" for argument, value in pairs)
        return ModelError(f"The black box '{self.name}' {what}, at {inputs}. {remedy}")


def _moved(x: np.ndarray, index: int, step: float) -> np.ndarray:
    moved = x.copy()
    moved[index] += step
    return moved
