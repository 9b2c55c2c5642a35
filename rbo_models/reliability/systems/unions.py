"""The index of a series system from the indices and alphas of its modes, at one or many nodes.

There is one class for each way to treat the dependence between the modes.
"""

from __future__ import annotations

import copy
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any, Self

import casadi
import numpy as np

from ...algebra.blocks import Blocks
from ...algebra.kernel import Kernel
from ...algebra.program import Program
from ...arguments import one_of
from ...errors import ModelError
from ...numerics.beta_ranges import CORRECTABLE_BETA
from ...numerics.differences import FORWARD_STEP
from ..corrections.refit_tolerance import RefitTolerance
from . import union_kernels as kernels
from .multinormal import Odds, union_curvature, union_odds
from .pairs import Caller, Entries, Pairs, all_pairs, directly, elementwise, rows, staged, sums

_PLAIN_FITS = 3  # most systems converge within so many fits, and need no curvature
_CLOSE = 0.9  # the correlation from which the curvature is needed
_MEMORY = 6  # the number of earlier fits at which a later one must not be too low
# the share of excess curvature that is taken off, and the most that this changes
_SOFTENING, _SOFTEST = 0.9, 0.01
# a formula with too much curvature moves in tiny steps, which must not be taken for convergence
_LATE_TOLERANCE = 2e-5
_NOISE = 1e-4  # of the integral's logit


class Union:
    """The union of the modes' failures.

    It is immutable. `betas` has a row for each mode, and `alphas` a row for each entry.
    """

    most_modes = 500
    uses_alphas = False
    pairs: Pairs = ()

    def __init__(self, entries: Entries, name: str) -> None:
        self.entries = entries
        self.name = name
        self.betas, self.alphas = np.empty((entries.count, 0)), np.empty((0, 0))
        self._data = np.empty((0, 0))

    def with_modes(
        self, betas: Sequence[np.ndarray], alphas: Sequence[np.ndarray], global_search: bool
    ) -> Self:
        """The union of modes that each have `n` indices and `n` rows of alphas."""
        twin = copy.copy(self)
        twin.__dict__.pop("beta", None)
        twin.betas, twin.alphas = np.array(betas, dtype=float), np.hstack(alphas).T
        if global_search or twin.betas.shape != self.betas.shape:
            twin._adapt()
        return twin

    @cached_property
    def beta(self) -> np.ndarray:
        """The system's index at each node."""
        return self._index(directly, *self._numbers()).full().ravel()

    def layout(self) -> Hashable:
        return self.betas.shape, self.pairs

    def blocks(self) -> Blocks:
        return {"union": self._data}

    def frozen(self) -> Sequence[str]:
        return ()

    def lower(
        self,
        program: Program,
        betas: Sequence[casadi.SX],
        alphas: Sequence[casadi.SX],
        call: Caller | None = None,
    ) -> casadi.SX:
        """The indices as a column, from each mode's column of indices and its matrix of alphas."""
        data = program.constants("union") if self._data.size else casadi.SX()
        return self._index(call or program.call, casadi.hcat(betas).T, casadi.vcat(alphas), data).T

    def _adapt(self) -> None:
        """Make the discrete choices, and fit the data, at the present indices and alphas."""

    def _numbers(self) -> tuple[casadi.DM, casadi.DM, casadi.DM]:
        return casadi.DM(self.betas), casadi.DM(self.alphas), casadi.DM(self._data)

    def _index(self, call: Caller, betas: Any, alphas: Any, data: Any) -> Any:
        return call(kernels.index_of_logit(), self._logit(call, betas, alphas, data))

    def _logit(self, call: Caller, betas: Any, alphas: Any, data: Any) -> Any:
        raise NotImplementedError

    def _of_pairs(self, call: Caller, kernel: Kernel, betas: Any, alphas: Any, pairs: Pairs) -> Any:
        """The kernel's outputs for the pairs' first modes, and below them those for the second."""
        inputs = [rows(betas, side) for side in zip(*pairs, strict=True)]
        rho = self.entries.correlations(alphas, pairs)
        return casadi.vcat(elementwise(call, kernel, *inputs, rho))


def _owners(pairs: Pairs) -> list[int]:
    """The mode that each row of `_of_pairs` belongs to."""
    return [first for first, _ in pairs] + [second for _, second in pairs]


def _log_sum(call: Caller, logs: Any, factors: Any = 1.0) -> Any:
    peaks = staged(call, casadi.hcat([casadi.mmax(column) for column in casadi.horzsplit(logs)]))
    terms = factors * casadi.exp(logs - casadi.repmat(peaks, logs.size1(), 1))
    return peaks + casadi.log(staged(call, casadi.sum1(terms)))


class Sum(Union):
    """The sum of the modes' probabilities."""

    def _logit(self, call: Caller, betas: Any, alphas: Any, data: Any) -> Any:
        _, terms = elementwise(call, kernels.mode_sizes(), betas)
        return kernels.logit_of_sum(_log_sum(call, terms))


class Independent(Union):
    """One minus the product of the modes' probabilities of survival."""

    def _logit(self, call: Caller, betas: Any, alphas: Any, data: Any) -> Any:
        (hazards,) = elementwise(call, kernels.mode_hazard(), betas)
        return kernels.logit_of_hazard(_log_sum(call, hazards))


class Ditlevsen(Sum):
    """Ditlevsen's upper bound in the best order of the modes.

    That is the sum less the overlaps along the heaviest spanning tree (Hunter's bound). Any tree
    gives a bound, so it can be held fixed during a solve. All nodes share one.
    """

    most_modes = 300
    uses_alphas = True

    def frozen(self) -> Sequence[str]:
        return [f"the pairs of modes whose overlap is taken off in system '{self.name}'"]

    def overlaps(self) -> tuple[np.ndarray, np.ndarray]:
        """Each mode's probability and each pair's joint one, as parts of the modes' sum."""
        count, nodes = self.betas.shape
        betas, alphas, _ = self._numbers()
        logs, _ = elementwise(directly, kernels.mode_sizes(), betas)
        singles = np.exp(logs.full() - _log_sum(directly, logs).full())
        joint = np.zeros((count, count, nodes))
        if pairs := all_pairs(count):
            shares = self._of_pairs(directly, kernels.leading_shares(), betas, alphas, pairs).full()
            lost = singles[_owners(pairs)] * np.maximum(1 - shares, 0.0)
            joint[tuple(np.transpose(pairs))] = lost[: len(pairs)] + lost[len(pairs) :]
        return singles, joint + joint.transpose(1, 0, 2)

    def lower_bound(self) -> np.ndarray:
        """Ditlevsen's lower bound of the probability, with the likeliest modes first."""
        singles, joint = self.overlaps()
        logs, _ = elementwise(directly, kernels.mode_sizes(), casadi.DM(self.betas))
        earlier = np.argsort(np.argsort(-singles, axis=0), axis=0)
        taken = np.sum(joint * (earlier[None] < earlier[:, None]), axis=1)
        return np.maximum(singles - taken, 0).sum(axis=0) * np.exp(logs.full()).sum(axis=0)

    def _adapt(self) -> None:
        weights = self.overlaps()[1].mean(axis=2)
        tree = _heaviest_tree(weights)
        gain = sum(weights[pair] for pair in tree) - sum(weights[pair] for pair in self.pairs)
        if not self.pairs or gain > 1e-7:
            self.pairs = tree

    def _logit(self, call: Caller, betas: Any, alphas: Any, data: Any) -> Any:
        if not self.pairs:
            return super()._logit(call, betas, alphas, data)
        logs, terms = elementwise(call, kernels.mode_sizes(), betas)
        shares = self._of_pairs(call, kernels.leading_shares(), betas, alphas, self.pairs)
        lost = sums(1 - shares, _owners(self.pairs), self.entries.count)
        return kernels.logit_of_sum(_log_sum(call, terms, 1 - casadi.exp(logs - terms) * lost))


def _heaviest_tree(weights: np.ndarray) -> Pairs:
    from scipy.sparse.csgraph import minimum_spanning_tree

    tree = minimum_spanning_tree(np.triu(2 - weights, k=1))
    return tuple(sorted(zip(*(side.tolist() for side in tree.nonzero()), strict=True)))


class Multinormal(Union):
    """The multinormal integral, which has no formula.

    The program holds a formula that is exact for two modes and close for more. In it, each mode
    counts with the probability that its standardized margin is the lowest of all, which is
    estimated pair by pair. Its data are then fitted to the value and to all first derivatives of
    the integral, so both have the same optimum.

    Where many modes are nearly parallel, the integral has more curvature than the formula, and the
    optimum would swing from fit to fit. Later fits therefore add the curvature that is missing.
    """

    most_modes = 100
    uses_alphas = True
    _refit = RefitTolerance(2e-4)
    _fits = 0
    _earlier: tuple[tuple[np.ndarray, np.ndarray, Odds], ...] = ()

    def layout(self) -> Hashable:
        return self.betas.shape, self._data.shape

    def frozen(self) -> Sequence[str]:
        return [f"the fit of the pairwise formula to the multinormal integral of '{self.name}'"]

    def _logit(self, call: Caller, betas: Any, alphas: Any, data: Any) -> Any:
        count = self.entries.count
        offset, intercepts, by_beta, by_alpha, curvatures = casadi.vertsplit(
            data, [*self._data_rows(), data.size1()]
        )
        linear_corrections = (
            intercepts + by_beta * betas + sums(by_alpha * alphas, self.entries.modes, count)
        )
        odds = 0 * betas
        if pairs := all_pairs(count):
            trailing = self._of_pairs(call, kernels.trailing_odds(), betas, alphas, pairs)
            odds = sums(trailing, _owners(pairs), count)
        (terms,) = elementwise(call, kernels.leading_term(), betas, odds, linear_corrections)
        logit = kernels.logit_of_sum(_log_sum(call, terms))
        return (
            logit + offset * _offset_weight(logit) + _quadratic_correction(call, curvatures, betas)
        )

    def _data_rows(self) -> list[int]:
        count = self.entries.count
        return np.cumsum([0, 1, count, count, len(self.entries.modes)]).tolist()

    def _adapt(self) -> None:
        point = np.vstack([self.betas, self.alphas])
        if self._refit.holds(point):
            return
        self._refit = self._refit.moved(point)
        exact = [
            union_odds(betas, self.entries.spread(alphas))
            if betas.min() <= CORRECTABLE_BETA
            else None
            for betas, alphas in zip(self.betas.T, self.alphas.T, strict=True)
        ]
        self._fit_offsets(exact)
        derivatives = self._derivatives(self._numbers())
        self._fits += 1
        # The linear correction of a mode that hardly counts is steep, and causes false optima once
        # the mode does count.
        is_late = self._fits > _PLAIN_FITS and len(exact) == 1 and self._has_close_modes()
        for node, odds in enumerate(exact):
            if odds is not None:
                by_beta, by_alpha, by_data = (x[:, node] for x in derivatives)
                self._data[1:, node] = self._linear_corrections(
                    node, odds, by_beta, by_alpha, by_data, 0.0 if is_late else 30.0
                )
        if is_late:
            self._add_curvatures(exact[0])
            self._refit = self._refit.narrowed(_LATE_TOLERANCE)
        if len(exact) == 1 and exact[0] is not None:
            self._earlier = (*self._earlier, (self.betas, self.alphas, exact[0]))[-_MEMORY:]

    def _fit_offsets(self, exact: Sequence[Odds | None]) -> None:
        """Start new data, with which the formula has the value of the integral at each node."""
        self._data = np.zeros((self._data_rows()[-1], len(exact)))
        plain = self._logit(directly, *self._numbers()).full().ravel()
        certain = np.maximum(plain, 36.0)  # the logit of a probability that rounds to 1
        beyond = np.where(self.betas.min(axis=0) > CORRECTABLE_BETA, plain, certain)
        target = np.where([x is None for x in exact], beyond, [x.logit if x else 0 for x in exact])
        self._data[0] = (target - plain) / _offset_weight(plain)

    def _has_close_modes(self) -> bool:
        alphas = self.entries.spread(self.alphas[:, 0])
        return len(alphas) > 2 and bool(np.triu(alphas @ alphas.T, 1).max() > _CLOSE)

    def _add_curvatures(self, exact: Odds | None) -> None:
        """Append the indices, the missing derivatives, and square roots of three curvatures.

        These are the curvature that the formula has too much, the one that it lacks, and the one
        that earlier fits add.
        """
        count, betas, step = self.entries.count, self.betas[:, 0], FORWARD_STEP
        plain, table = self._data, np.zeros((2 + 2 * count + _MEMORY, count))
        if exact is not None:
            moved = self.betas + step * np.eye(count, count + 1)
            same = (np.tile(x, count + 1) for x in (self.alphas, plain))
            derivatives = self._derivatives([casadi.DM(x) for x in (moved, *same)])[0]
            missing = union_curvature(betas, self.entries.spread(self.alphas[:, 0]), exact)
            missing -= (derivatives[:, :-1] - derivatives[:, -1:]) / step
            sizes, directions = np.linalg.eigh(np.nan_to_num(missing + missing.T) / 2)
            table[:2] = betas, exact.by_beta - derivatives[:, -1]
            parts = [np.maximum(-_SOFTENING * sizes, 0), np.maximum(sizes, 0)]
            table[2:-_MEMORY] = np.vstack([(directions * np.sqrt(x)).T for x in parts])
            # A mode that is hidden by others shows no curvature here, but earlier fits may have
            # seen it.
            for row, (then, alphas, odds) in enumerate(reversed(self._earlier), 2 + 2 * count):
                numbers = [casadi.DM(x) for x in (then, alphas, np.append(plain, table))]
                short = odds.logit - float(self._logit(directly, *numbers))
                turn = odds.by_beta - self._derivatives(numbers)[0][:, 0]
                along = turn @ (then[:, 0] - betas)
                if _NOISE < short < min(2 * along, 1.0):
                    table[row] = turn * np.sqrt(2 * short) / along
        self._data = np.append(plain, table)[:, None]

    def _derivatives(self, numbers: Sequence[casadi.DM]) -> list[np.ndarray]:
        """Derivatives of each node's logit by its indices, its alphas and its data."""
        symbols = [casadi.MX.sym("input", *matrix.shape) for matrix in numbers]
        total = casadi.sum2(self._logit(directly, *symbols))
        derivatives = casadi.reverse([total], symbols, [[casadi.MX(1)]])[0]
        return [
            x.full()
            for x in casadi.Function("derivatives", symbols, derivatives).call(list(numbers))
        ]

    def _linear_corrections(
        self,
        node: int,
        exact: Odds,
        by_beta: np.ndarray,
        by_alpha: np.ndarray,
        by_data: np.ndarray,
        steepest: float,
    ) -> np.ndarray:
        """The intercepts and coefficients that give the formula the derivatives of the integral."""
        betas, alphas = self.betas[:, node], self.entries.spread(self.alphas[:, node])
        weights = by_data[1 : 1 + len(betas)]
        inverse = weights / (weights**2 + (1e-7 * weights.sum()) ** 2)
        turn = exact.by_alpha - self.entries.spread(by_alpha)
        turn -= alphas * np.sum(turn * alphas, axis=1, keepdims=True)  # an alpha can only turn
        beta_derivatives = np.clip((exact.by_beta - by_beta) * inverse, -steepest, steepest)
        alpha_derivatives = np.clip(turn * inverse[:, None], -30, 30)
        intercepts = -beta_derivatives * betas - np.sum(alpha_derivatives * alphas, axis=1)
        return np.concatenate(
            [intercepts, beta_derivatives, self.entries.gather(alpha_derivatives)]
        )


def _quadratic_correction(call: Caller, curvatures: Any, betas: Any) -> Any:
    """The linear and quadratic terms in the move since the fit.

    Far from the fit, only the part on the safe side keeps growing.
    """
    if not curvatures.size1():
        return 0.0
    table = casadi.reshape(curvatures, betas.size1(), -1)
    parts = staged(call, casadi.mtimes(table[:, 1:].T, betas - table[:, 0]))
    derivative, *bent = casadi.vertsplit(parts, [0, 1, 1 + betas.size1(), parts.size1()])
    less, more = (staged(call, casadi.sumsqr(x)) for x in bent)
    return (
        casadi.tanh(derivative)
        - _SOFTEST * less / (2 * _SOFTEST + less)
        + casadi.sqrt(1 + more)
        - 1
    )


def _offset_weight(logit: Any) -> Any:
    # The weight is near 1 for a safe design. So a large offset that was fitted at an unsafe design
    # fades on the way there.
    return 1 + (logit + (logit**2 + 1) ** 0.5) / 2


DEPENDENCE: dict[str, type[Union]] = {
    "sum": Sum,
    "independent": Independent,
    "ditlevsen": Ditlevsen,
    "multinormal": Multinormal,
}


def union_of(dependence: str, u_variables: Sequence[Sequence[Hashable]], name: str) -> Union:
    """The union of modes that have the given u-variables. It has no indices yet."""
    kind = DEPENDENCE[one_of(dependence, DEPENDENCE, f"System '{name}' has no dependence")]
    if len(u_variables) > kind.most_modes:
        limits = ", ".join(f"{label!r} {x.most_modes}" for label, x in DEPENDENCE.items())
        raise ModelError(
            f"System '{name}' has {len(u_variables)} modes, too many for "
            f"dependence={dependence!r}. The limits are: {limits}. "
            "Split it, and add up the parts' probabilities."
        )
    return kind(Entries(u_variables), name)
