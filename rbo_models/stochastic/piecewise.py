"""Increasing functions as tables of polynomials, which can be differentiated and exported."""

from __future__ import annotations

import hashlib
import itertools
from collections.abc import Callable, Sequence
from functools import cache, cached_property
from typing import Any

import casadi
import numpy as np
from numpy.polynomial import chebyshev

from ..algebra.operation import Operation
from ..algebra.special import horner, inlined
from ..numerics.bracketing import invert

MOST_PIECES = 600
RESOLUTION = 1e-6
"""In standard normal units: a quantile function crosses a gap between modes within about this."""

_LONGEST_BRIDGE = 16  # in resolutions; a longer stretch that no polynomial fits is noise
_STEEP = 30.0
_DEGREE = 14
_MOST_HALVINGS = 44

Sampler = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From rows of ascending arguments to the function's values, and the error allowed in each."""


class NotSmoothError(Exception):
    """The function cannot be tabulated. `cause` says why, as part of a sentence."""

    def __init__(self, cause: str = "") -> None:
        super().__init__(cause)
        self.cause = cause or (
            f"its values are noisy, or it has too many corners and modes for {MOST_PIECES} "
            "polynomials"
        )


class Piecewise:
    """Polynomials between `breaks`, continued by straight lines.

    Each row of `table` has the centre of a piece, its inverse half-width, and its coefficients.
    """

    def __init__(self, breaks: np.ndarray, table: np.ndarray) -> None:
        self.breaks, self.table = breaks, table

    def __reduce__(self) -> tuple[Any, ...]:
        return Piecewise, (self.breaks, self.table)

    def __call__(self, x: Any) -> Any:
        piece = np.searchsorted(self.breaks, x, side="right")
        centre, stretch, *coefficients = self.table.T
        t = (x - centre[piece]) * stretch[piece]
        return horner((column[piece] for column in coefficients), t)

    def _formula(self, x: casadi.SX) -> casadi.SX:
        # The selection has no derivative, so only one polynomial is ever differentiated.
        passed = casadi.vertcat(1, casadi.DM(self.breaks) <= x, 0)
        row = casadi.mtimes(casadi.SX(self.table.T), passed[:-1] - passed[1:])
        centre, stretch, *coefficients = casadi.vertsplit(row)
        return horner(coefficients, (x - centre) * stretch)

    @cached_property
    def operation(self) -> Operation:
        digest = hashlib.sha256(self.table.tobytes()).hexdigest()[:16]
        return _TableOperation(f"table_{digest}", inlined(self._formula), self)

    @cached_property
    def jumps(self) -> np.ndarray:
        """A row (low, high) for each narrow piece in which the function almost jumps."""
        widths = np.diff(self.breaks)
        slopes = np.r_[0.0, np.diff(self(self.breaks)) / widths, 0.0]
        is_steepest = slopes[1:-1] >= np.maximum(slopes[:-2], slopes[2:])
        (pieces,) = np.nonzero(is_steepest & (slopes[1:-1] > _STEEP) & (widths < 1 / _STEEP))
        return np.column_stack([self.breaks[pieces], self.breaks[pieces + 1]])

    def mirrored(self) -> Piecewise:
        """-f(-x)."""
        signs = np.r_[-1.0, 1.0, -((-1.0) ** np.arange(_DEGREE, -1, -1))]
        return Piecewise(-self.breaks[::-1], self.table[::-1] * signs)

    @cached_property
    def inverse(self) -> Piecewise:
        low, high = self.breaks[0], self.breaks[-1]

        def sample(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            x = invert(self, values, low, high)
            rounding = 1e-12 * np.abs(values) * secant_slopes(values, x)
            is_bridge = np.ptp(x, axis=1, keepdims=True) < _LONGEST_BRIDGE * RESOLUTION
            allowed = np.where(np.abs(x) < 9, np.where(is_bridge, RESOLUTION / 100, 1e-10), 1e-6)
            return x, allowed + rounding

        return fit(sample, np.unique(self(self.breaks)))


class _TableOperation(Operation):
    """Carries its table with it, where other operations are found again by name."""

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (self.numeric, "operation")


def secant_slopes(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The mean slope along each row, as a column."""
    return np.abs((y[:, -1:] - y[:, :1]) / (x[:, -1:] - x[:, :1]))


@cache
def _rule() -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Points on [-1, 1], of which the even ones are interpolated and the odd ones checked.

    Then the matrices from the even points' values to a Chebyshev series, from that series to
    the odd points' values, and from that series to powers.
    """
    points = chebyshev.chebpts2(2 * _DEGREE + 1)
    to_series = np.linalg.inv(chebyshev.chebvander(points[::2], _DEGREE)).T
    to_powers = np.zeros((_DEGREE + 1, _DEGREE + 1))
    for order in range(_DEGREE + 1):
        to_powers[order, : order + 1] = chebyshev.cheb2poly([0] * order + [1])
    return points, to_series, chebyshev.chebvander(points[1::2], _DEGREE).T, to_powers[:, ::-1]


def _interpolate(sample: Sampler, spans: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A table row for each span (low, high), and whether it is accurate enough."""
    points, to_series, to_checks, to_powers = _rule()
    centres, halves = spans.mean(axis=1, keepdims=True), np.diff(spans) / 2
    values, allowed = sample(centres + halves * points)
    middle = values[:, [_DEGREE]]
    series = (values[:, ::2] - middle) @ to_series
    errors = np.abs(series @ to_checks + middle - values[:, 1::2])
    powers = series @ to_powers
    powers[:, -1:] += middle
    return np.hstack([centres, 1 / halves, powers]), (errors <= allowed[:, 1::2]).all(axis=1)


def fit(
    sample: Sampler, breaks: Sequence[float] | np.ndarray, resolution: float = 0.0
) -> Piecewise:
    """Halve the pieces between `breaks` until each is accurate, or narrower than `resolution`.

    Those that are left hold a jump or a corner, and are bridged by a rising cubic.
    """
    spans = np.column_stack([breaks[:-1], breaks[1:]])
    pieces: list[tuple[np.ndarray, np.ndarray]] = []
    for halvings in range(_MOST_HALVINGS):
        rows, is_good = _interpolate(sample, spans)
        pieces += zip(spans[is_good], rows[is_good], strict=True)
        low, high = spans[~is_good & (np.diff(spans)[:, 0] > resolution)].T
        if not len(low) and pieces:
            pieces = _bridged(sorted(pieces, key=lambda piece: piece[0][0]), resolution)
            return _continued(_merged(sample, pieces) if halvings > 5 else pieces)
        if not 0 < len(low) <= MOST_PIECES:
            break
        middle = (low + high) / 2
        spans = np.column_stack([np.r_[low, middle], np.r_[middle, high]])
    raise NotSmoothError


def _at_end(row: np.ndarray, end: int) -> tuple[float, float]:
    """The value and the slope of a piece at its lower (-1) or upper (1) end."""
    slope = max(np.polyval(np.polyder(row[2:]), end), 0.0)
    return float(np.polyval(row[2:], end)), slope * row[1]


def _bridged(pieces: list[Any], resolution: float) -> list[Any]:
    """The pieces, with a cubic Hermite polynomial in each hole between them."""
    joined = pieces[:1]
    for (before, left), (after, right) in itertools.pairwise(pieces):
        if (half := (after[0] - before[1]) / 2) > 0:
            if 2 * half > _LONGEST_BRIDGE * resolution:
                raise NotSmoothError
            (low, first), (high, second) = _at_end(left, 1), _at_end(right, -1)
            rise = (high - low) / 2
            # Slopes of up to three times the secant's keep it rising.
            first, second = np.minimum([first * half, second * half], 3 * max(rise, 0.0))
            cubic, square = (first + second) / 4 - rise / 2, (second - first) / 4
            powers = cubic, square, rise - cubic, low + rise - square
            row = np.r_[before[1] + half, 1 / half, np.zeros(_DEGREE - 3), powers]
            joined.append((np.array([before[1], after[0]]), row))
        joined.append((after, right))
    return joined


def _merged(sample: Sampler, pieces: list[Any]) -> list[Any]:
    """Halving leaves ever smaller pieces on each side of a corner: join them again."""
    idle, first = 0, 0
    while idle < 2 and len(pieces) > 2:
        starts = range(first, len(pieces) - 1, 2)
        spans = np.array([(pieces[i][0][0], pieces[i + 1][0][1]) for i in starts])
        rows, is_good = _interpolate(sample, spans)
        for index in np.flatnonzero(is_good)[::-1]:
            pieces[starts[index] : starts[index] + 2] = [(spans[index], rows[index])]
        idle, first = 0 if is_good.any() else idle + 1, 1 - first
    if len(pieces) > MOST_PIECES:
        raise NotSmoothError
    return pieces


def _continued(pieces: list[Any]) -> Piecewise:
    breaks = np.array([span[0] for span, _ in pieces] + [pieces[-1][0][1]])
    rows = [row for _, row in pieces]

    def line(row: np.ndarray, end: int) -> np.ndarray:
        value, slope = _at_end(row, end)
        return np.r_[row[0] + end / row[1], row[1], np.zeros(_DEGREE - 1), slope / row[1], value]

    return Piecewise(breaks, np.array([line(rows[0], -1), *rows, line(rows[-1], 1)]))
