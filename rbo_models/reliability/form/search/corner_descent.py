"""From one start to a local design point of a function with kinks.

    least |u|^2 / 2    subject to    margin_i(u) <= 0

Sequential quadratic programming solves this, with one multiplier for each margin. A margin joins
the working set when a step runs into it. At each kink in series that a margin depends on, the
search keeps to that margin's side, so that all margins belong to one parallel system.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..function.batch import length
from .margins import OPEN, MarginExpansion, Margins

_MOST_STEPS = 80
_MOST_HALVINGS = 12
_MOST_CONTRADICTIONS = 6
_MOST_BRANCHES = 8
_SADDLE = -1e-6
_FARTHEST = 1e3
_ELASTIC = 0.03  # how far a margin may give way, if the linearized ones contradict each other


class End(NamedTuple):
    """Where a search ended, with the margins that hold the point there.

    At a design point, `u + multipliers @ at.normals` is zero.
    """

    u: np.ndarray
    pieces: np.ndarray
    multipliers: np.ndarray
    at: MarginExpansion
    is_design_point: bool
    flattest: float
    """The least curvature of the distance along the edge in which the margins meet."""


def descend_to_corner(margins: Margins, start: np.ndarray) -> End:
    """The local design point that one start leads to. Call it with NumPy's warnings off."""
    for _ in range(_MOST_BRANCHES):
        end = descend_on_branch(margins, start)
        if not end.is_design_point or is_on_surface(margins, end):
            return end
        start = end.u
    return end._replace(is_design_point=False)


def descend_on_branch(margins: Margins, start: np.ndarray) -> End:
    """The nearest point of one parallel system, which may lie where another one fails already."""
    return _Descent(margins, start).run()


def is_on_surface(margins: Margins, end: End) -> bool:
    value, values = margins.values(end.u, end.pieces)
    slack = 100 * margins.template.tolerance * end.at.gradient_norms
    return bool(np.any(np.abs(value - values) <= slack))


class _Descent:
    def __init__(self, margins: Margins, start: np.ndarray) -> None:
        self.margins, self.u = margins, start
        self.tolerance = margins.tolerance(start)
        self.pieces, self.multipliers = np.empty((0, len(margins.branch)), int), np.empty(0)
        # a black box is searched with older Hessians
        self.is_exact = not margins.template.is_expensive
        self._last_short = np.inf
        self._add(margins.piece_at(start))

    @property
    def size(self) -> float:
        return 1 + float(length(self.u))

    def run(self) -> End:
        contradictions = 0
        for _ in range(_MOST_STEPS):
            if not self._expand() or self.size > _FARTHEST:
                break
            step, is_consistent = self._step()
            error = float(length(step)) / self.size
            contradictions += not is_consistent or error > 10
            if not np.isfinite(error) or contradictions > _MOST_CONTRADICTIONS:
                break
            if error > self.tolerance and self._advance(step):
                continue
            # If rounding stops the progress, the error of the distance is still only the square of
            # the residual.
            if not (is_consistent and error < 1e-6 + 100 * self.tolerance):
                break
            if not self.is_exact:
                self.is_exact = True
                continue
            flattest, way_on = self._way_on()
            if way_on is None:
                self.u = self.u + step
                return self._end(bool(self.multipliers.any()), flattest)
            self.u = self.u + way_on
        return self._end(False, 1.0)

    def _end(self, is_design_point: bool, flattest: float) -> End:
        (active,) = (self.multipliers > 0).nonzero()
        pieces, multipliers = self.pieces[active], self.multipliers[active]
        return End(self.u, pieces, multipliers, self.at.rows(active), is_design_point, flattest)

    def _add(self, pieces: np.ndarray) -> None:
        self.pieces = np.vstack([self.pieces, pieces])
        self.multipliers = np.append(self.multipliers, np.zeros(len(pieces)))
        margins = self.margins
        if margins.may_act(in_parallel=False):
            branch, switches = margins.branch, margins.template.switches
            for piece, effects in zip(pieces, margins.effects(self.u, pieces), strict=True):
                branch = np.where((effects < 0) & switches & (branch == OPEN), piece, branch)
            self.margins = replace(margins, branch=branch)

    def _expand(self) -> bool:
        """Bring the working set up to date at `u`. False if g has no derivatives there."""
        self.g, values = self.margins.values(self.u, self.pieces)
        if not np.any(values == self.g):
            self._add(self.margins.piece_at(self.u))
        at = self.margins.expansion(self.u, self.pieces, self.is_exact)
        is_finite = np.abs(at.offsets) + np.abs(at.scaled_hessians).sum(axis=(1, 2)) < 1e100
        # A margin can exceed g only where a kink acts in parallel here, and in series there.
        excess = at.offsets - self.g / at.gradient_norms
        (kept,) = (is_finite & (excess <= self.tolerance * (1 + np.abs(at.offsets)))).nonzero()
        self.at, self.pieces = at.rows(kept), self.pieces[kept]
        self.multipliers = self.multipliers[kept]
        return bool(len(kept))

    def _hessian(self) -> np.ndarray:
        scaled_hessian = self.multipliers @ self.at.scaled_hessians.reshape(len(self.pieces), -1)
        return np.eye(len(self.u)) + scaled_hessian.reshape(len(self.u), -1)

    def _step(self) -> tuple[np.ndarray, bool]:
        """Solve the quadratic program, and say whether its margins can all be met."""
        at, hessian, gradient = self.at, self._hessian(), self.u
        curvatures, axes = np.linalg.eigh(hessian)
        if curvatures[0] < 0.1:
            # A penalty on the active margins makes it convex, and leaves Newton's step as it is.
            active, penalty = at.rows(self.multipliers > 0), 10 * (1 + np.abs(curvatures).max())
            curvatures, axes = np.linalg.eigh(hessian + penalty * active.normals.T @ active.normals)
            gradient = gradient + penalty * active.offsets @ active.normals
        root = axes / np.sqrt(np.maximum(np.abs(curvatures), 1e-8))
        free = -root @ (gradient @ root)
        matrix, excess = at.normals @ root, at.offsets + at.normals @ free
        multipliers = _least_distance(matrix, excess)
        is_consistent = multipliers is not None
        if multipliers is None:
            elastic = np.hstack([matrix, _ELASTIC * np.eye(len(excess))])
            multipliers = _least_distance(elastic, excess)
        if multipliers is None:
            return np.full(len(free), np.nan), False
        self.multipliers = multipliers
        step = free - root @ (multipliers @ matrix)
        if is_consistent and multipliers.max() > 10 * self.size:
            # Large multipliers cancel, and leave an error in the active margins.
            active = at.rows(multipliers > 0)
            step -= _least_step(active.normals, active.offsets + active.normals @ step)
        return step, is_consistent

    def _advance(self, step: np.ndarray) -> bool:
        """Move along the step as far as the merit improves, or add a margin that blocks it to the
        working set.
        """
        at, active = self.at, self.multipliers > 0
        penalties = 1.5 * self.multipliers + 0.1 * self.multipliers.max() + 1e-3
        before = penalties @ np.maximum(at.offsets, 0)
        step = step * min(1.0, max(2.0, self.size / 2) / length(step))
        is_short = length(step) < 1e-5 * self.size
        for _ in range(_MOST_HALVINGS):
            move = step
            for _ in range(2):
                g, values = self.margins.values(self.u + move, self.pieces)
                offsets = values / at.gradient_norms
                if not np.isfinite(offsets).all() or np.isnan(g):
                    break
                if g > max(values.max(), 0.0):
                    if self._takes_up(self.u + move):
                        return True
                    if not is_short:
                        break
                after = penalties @ np.maximum(offsets, 0)
                change = move @ (self.u + move / 2) + after - before
                if change < 0 or (is_short and self._is_converging(step)):
                    self.u = self.u + move
                    return True
                # A second-order correction, since the margins curve away from a good step.
                missed = (offsets - at.offsets - at.normals @ step)[active]
                correction = _least_step(at.normals[active], missed)
                if not length(correction) < length(step):
                    break
                move = step - correction
            if is_short:
                break
            step = step / 3
        return False

    def _is_converging(self, step: np.ndarray) -> bool:
        """Whether the steps are shrinking.

        The change of merit in a very short step is lost in rounding, so its length must decide.
        """
        before, self._last_short = self._last_short, float(length(step))
        return self._last_short < 0.9 * before

    def _takes_up(self, trial: np.ndarray) -> bool:
        """Add the piece that counts at the trial point, unless it exceeds g at the present one."""
        piece = self.margins.piece_at(trial)
        at = self.margins.expansion(self.u, piece)
        if not at.offsets[0] - self.g / at.gradient_norms[0] <= self.tolerance:
            return False
        self._add(piece)
        return True

    def _way_on(self) -> tuple[float, np.ndarray | None]:
        """The least curvature at a stationary point, and a move away if it is no minimum."""
        normals = self.at.normals[self.multipliers > 0]
        count, probe = len(normals), self.tolerance**0.4
        for own in 2 * np.eye(count) - 1 if count > 1 else ():
            # Each margin must end the failure by itself. Otherwise this is a ridge.
            move = _least_step(normals, own)
            move *= probe / length(move)
            if self.margins.value(self.u + move) < 0:
                return 1.0, move
        edge = np.linalg.svd(normals)[2][count:] if count else np.empty((0, len(self.u)))
        if not len(edge):
            return 1.0, None
        curvatures, axes = np.linalg.eigh(edge @ self._hessian() @ edge.T)
        is_saddle = curvatures[0] < _SADDLE - 1e3 * self.tolerance
        return float(curvatures[0]), 0.2 * self.size * axes[:, 0] @ edge if is_saddle else None


def _least_step(normals: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """The shortest step that changes the margins by so much."""
    return np.linalg.lstsq(normals, changes, rcond=1e-10)[0]


def _least_distance(matrix: np.ndarray, excess: np.ndarray) -> np.ndarray | None:
    """The multipliers of the least |z| with `matrix @ z + excess <= 0`; None if there is no z.

    It is solved by non-negative least squares, whose active rows are always independent.
    """
    from scipy.optimize import nnls

    scale = excess.max()
    if scale <= 0:
        return np.zeros(len(excess))
    if len(excess) == 1:
        return excess / (matrix[0] @ matrix[0])
    columns = np.vstack([matrix.T, excess / scale])
    lengths, wanted = length(columns.T), np.zeros(len(columns))
    wanted[-1] = 1.0
    if not np.isfinite(lengths).all():
        return None
    try:
        shares, residual = nnls(columns / lengths, wanted, maxiter=30 * len(excess))
    except RuntimeError:
        return None
    return (
        shares / lengths * scale / residual**2 if residual > 1e-4 * length(matrix).min() else None
    )
