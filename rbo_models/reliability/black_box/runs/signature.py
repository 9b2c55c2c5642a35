"""What a black box takes and returns, and the reading of what it has returned."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ....errors import ModelError


@dataclass(frozen=True)
class Argument:
    """An argument of a black box. Differences stay within `lower` and `upper`.

    `scatter` is the standard deviation of a random argument at the default design, and the typical
    size of any other one.
    """

    name: str
    is_random: bool
    scatter: float
    lower: float = -math.inf
    upper: float = math.inf
    is_constant: bool = False


@dataclass(frozen=True)
class Signature:
    """`outputs` has the names or the number of the outputs. It is None for a single value."""

    name: str
    arguments: Sequence[Argument]
    outputs: tuple[str, ...] | int | None = None

    @cached_property
    def output_count(self) -> int:
        return len(self.outputs) if isinstance(self.outputs, tuple) else self.outputs or 1

    @cached_property
    def is_random(self) -> np.ndarray:
        return np.array([argument.is_random for argument in self.arguments])

    @cached_property
    def varies(self) -> np.ndarray:
        return np.array([not argument.is_constant for argument in self.arguments])

    @cached_property
    def scatter(self) -> np.ndarray:
        return np.array([argument.scatter for argument in self.arguments])

    @cached_property
    def bounds(self) -> np.ndarray:
        """A row of lower bounds, and one of upper bounds."""
        return np.array([[x.lower, x.upper] for x in self.arguments]).T

    def output_name(self, output: int) -> str:
        if self.outputs is None:
            return self.name
        label = self.outputs[output] if isinstance(self.outputs, tuple) else output
        return f"{self.name}[{label}]"

    def scales(self, x: np.ndarray, deviations: np.ndarray) -> np.ndarray:
        """The unit in which each argument is varied at the points `x`.

        That of a random argument is its change per standard deviation there, and that of any other
        one is a tenth of its size.
        """
        span = self.bounds[1] - self.bounds[0]
        size = np.fmin(np.fmax(np.abs(x), 1e-2 * self.scatter), np.where(span > 0, span, np.inf))
        is_known = np.isfinite(deviations) & (deviations > 0)
        of_random = np.where(is_known, np.fmax(deviations, 1e-3 * self.scatter), self.scatter)
        scales = np.where(self.is_random, of_random, 0.1 * size)
        # Rounded, so that limit states which meet at a point share the runs beside it.
        return np.exp2(np.round(4 * np.log2(scales)) / 4)

    def error(self, points: np.ndarray, what: str, remedy: str) -> ModelError:
        """The error of a call at one point, or of a vectorized call at several."""
        pairs = zip(self.arguments, points[0].tolist(), strict=True)
        inputs = ", ".join(f"{argument.name} = {value!r}" for argument, value in pairs)
        where = f"in a call with {len(points)} points, the first " if len(points) > 1 else ""
        return ModelError(f"The black box '{self.name}' {what}, {where}at {inputs}. {remedy}")


@dataclass(frozen=True)
class Reader:
    """Turns what a function has returned into arrays, with a first axis over the points.

    None becomes NaN.
    """

    signature: Signature
    is_vectorized: bool

    def values(self, returned: Any, points: np.ndarray) -> np.ndarray:
        count = self.signature.output_count
        wanted = "one real number" if count == 1 else f"{count} real numbers, one for each output"
        return self._read(returned, (count,), points, wanted)

    def jacobians(self, returned: Any, points: np.ndarray) -> np.ndarray:
        count, width = self.signature.output_count, len(self.signature.arguments)
        wanted = f"a gradient of {width} numbers" + f" for each of {count} outputs" * (count > 1)
        return self._read(returned, (count, width), points, wanted)

    def both(self, returned: Any, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if _is_missing(returned):
            returned = returned, None
        if not (isinstance(returned, tuple | list) and len(returned) == 2):
            raise self._refusal(returned, points, "(value, gradient)")
        return self.values(returned[0], points), self.jacobians(returned[1], points)

    def _read(
        self, returned: Any, shape: tuple[int, ...], points: np.ndarray, wanted: str
    ) -> np.ndarray:
        if _is_missing(returned) and len(points) == 1:
            return np.full((1, *shape), np.nan if returned is None else returned)
        entries = self._in_order(returned, points)
        try:
            if self.is_vectorized:
                entries = [entries] if self.signature.outputs is None else entries
                numbers = np.moveaxis(_stacked(entries, shape, len(points), len(shape) == 2), -1, 0)
            else:
                numbers = _of_one_point(entries, shape)[None]
        except (TypeError, ValueError):
            if self.is_vectorized:
                wanted += (
                    ", each as an array with an entry for each point (NaN where there is none)"
                )
            raise self._refusal(returned, points, wanted) from None
        return numbers

    def _in_order(self, returned: Any, points: np.ndarray) -> Any:
        names = self.signature.outputs
        if not (isinstance(names, tuple) and hasattr(returned, "keys")):
            return returned
        given = set(returned.keys())
        if not isinstance(returned, Mapping) and given.isdisjoint(names):
            return returned  # a pandas series without these labels counts by position
        for name in (name for name in names if name not in given):
            raise self.signature.error(
                points,
                f"returned no output named {name!r}",
                "Return one for each name in outputs=.",
            )
        return [returned[name] for name in names]

    def _refusal(self, returned: Any, points: np.ndarray, wanted: str) -> ModelError:
        shown = reprlib.repr(returned)
        if isinstance(returned, np.ndarray) and returned.size > 1:
            shown = f"an array of shape {returned.shape}"
        remedy = f"Return {wanted}."
        if self.signature.outputs is None and isinstance(returned, list | tuple | dict):
            remedy += " If it has several outputs, give their number or their names as outputs=."
        return self.signature.error(points, f"returned {shown}", remedy)


def _is_missing(returned: Any) -> bool:
    return returned is None or (
        isinstance(returned, float | np.floating) and not math.isfinite(returned)
    )


def _numbers(entries: Any) -> np.ndarray:
    numbers = np.asarray(entries)
    if numbers.dtype == object:
        flat = [np.nan if entry is None else entry for entry in numbers.ravel()]
        numbers = np.array(flat).reshape(numbers.shape)
    if numbers.dtype.kind not in "fiu":
        raise TypeError
    return numbers.astype(float)


def _of_one_point(entries: Any, shape: tuple[int, ...]) -> np.ndarray:
    if len(shape) == 2 and shape[0] > 1:
        rows = [np.full(shape[1], np.nan) if _is_missing(row) else row for row in entries]
        if (numbers := _numbers(rows)).shape != shape and shape[1] > 1:
            raise ValueError  # a transposed Jacobian has the right number of entries
        return numbers.reshape(shape)
    return _numbers(entries).reshape(shape)


def _stacked(entries: Any, shape: tuple[int, ...], count: int, may_repeat: bool) -> np.ndarray:
    """Nested entries of that shape, each an array of `count` numbers.

    A single number `may_repeat` for a derivative. For a value, it is a sign of a wrong reduction.
    """
    if not shape:
        numbers = _numbers(entries)
        if numbers.shape != (count,) and (numbers.shape or not (may_repeat or count == 1)):
            raise ValueError
        return np.broadcast_to(numbers, count)
    if len(entries) != shape[0]:
        raise ValueError
    return np.array([_stacked(entry, shape[1:], count, may_repeat) for entry in entries])
