"""The program as a solver gets it: with variables, cost and rows of order one."""

from __future__ import annotations

import numpy as np

from ...algebra.state import State
from ...numerics.floors import TINY
from ...solvers.nlp import Nlp
from .linearization import Linearization
from .model import Model

_SNAP = 1e-8  # an interior-point solver stops about this far from a bound


def first_sizes(model: Model, design: np.ndarray) -> np.ndarray:
    """The first scale of each design. Bounds that lie decades apart say little about it."""
    centres = np.array([abs(x.centre) for x in model.designs])
    sizes = model.sizes(design)
    return np.where(model.lower > 0, np.fmin(sizes, 10 * np.fmax(centres, design)), sizes)


def finer_sizes(model: Model, sizes: np.ndarray, design: np.ndarray) -> np.ndarray:
    """New scales for a second try, if a design has turned out far smaller or larger than
    its scale.
    """
    is_off = (np.abs(design) < 1e-2 * sizes) | (np.abs(design) > 10 * sizes)
    natural = model.sizes(design)
    wanted = np.clip(np.abs(design), np.fmax(1e-6 * sizes, 1e-15 * natural), natural)
    return np.where(is_off, wanted, sizes)


class Scaled:
    def __init__(self, at: Linearization, design_sizes: np.ndarray, warm: bool) -> None:
        self._at, assembly = at, at.assembly
        self.size = at.sizes(design_sizes)
        self.offset = np.clip(0.0, at.lower, at.upper)
        norms = np.append(
            np.abs(at.gradient * self.size).max(), at.jacobian.row_norms(self.size)[: at.limits]
        )
        values = np.abs(np.append(at.cost, at.rows[: at.limits]))
        # A gradient that happens to vanish at the start must not give its row a huge scale.
        norms = np.fmax(norms, np.append(1e-6 * values[0], 1e-3 * values[1:]))
        self.weights = np.ones(1 + len(at.rows))
        self.weights[: len(norms)] = 1 / np.where(norms > TINY, norms, 1.0)
        row_upper = np.zeros(len(at.rows))
        row_upper[: at.limits][~at.is_equation] = np.inf
        start, lower, upper = ((x - self.offset) / self.size for x in (at.x, at.lower, at.upper))
        self.nlp = Nlp(
            assembly.functions,
            start,
            lower,
            upper,
            row_lower=np.zeros(len(at.rows)),
            row_upper=row_upper,
            parameters=assembly.scaled(at.data, self.offset, self.size, self.weights),
            dependent_count=assembly.dependent_count,
            warm=warm,
        )

    def variables(self, scaled: np.ndarray) -> np.ndarray:
        at = self._at
        x = np.clip(self.offset + self.size * scaled, at.lower, at.upper)
        return np.where(np.isfinite(x), x, at.x)

    def state(self, x: np.ndarray) -> State:
        """The state at a solver's variables, before its inner solve.

        A design that almost touches a bound is put on it.
        """
        at = self._at
        for bound in (at.lower, at.upper):
            x = np.where(np.abs(x - bound) <= _SNAP * self.size, bound, x)
        return at.assembly.adopt(at.state, x)

    def multipliers(self, scaled: np.ndarray | None) -> np.ndarray | None:
        if scaled is None:
            return None
        return (-scaled * self.weights[1:] / self.weights[0])[: self._at.limits]
