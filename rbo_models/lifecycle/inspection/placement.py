"""Importance sampling of structures, without design points.

Subset simulation (Au & Beck 2001) leads to each way of failing. The cross-entropy method then moves
a mixture of unit normal densities to the structures that fail although they are inspected.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...algebra.state import State
from ...numerics.quadrature import normal_lattice
from ...reliability.updating.likelihood import Likelihood
from ..timegrid.chebyshev import NEARLY_ZERO
from .damage import DamageModel, Realizations
from .schedule import VisitDates
from .structures import Draw, Origin, StructureSample

REPLICATES = 8
_CHAINS, _SEEDS, _MOVES, _MOST_LEVELS = 256, 24, 4, 14
_PILOT, _ROUNDS = 4096, 2
_APART = 1.5  # the least distance between two centres
_LOOKS = 12  # the most inspections that the pilot plays

Score = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class ShiftedNormals:
    """Unit normal densities about the `centres`, with their `shares` of a sample."""

    centres: np.ndarray
    shares: np.ndarray

    def draw(self, count: int, replicates: int = REPLICATES, seed: int = 0) -> Draw:
        """About `count` rows, as independent and equally large replicates one after the other."""
        random, size = np.random.default_rng(seed), self.centres.shape[1]
        counts = np.ceil(self.shares / self.shares.sum() * count / replicates).astype(int)
        blocks = [
            _along(centre, normal_lattice(own, random.random((replicates, size))))
            for centre, own in zip(self.centres, counts, strict=True)
        ]
        u = np.concatenate(blocks, axis=1).reshape(-1, size)
        ratios = np.zeros(len(u))
        for centre, share in zip(self.centres, counts / counts.sum(), strict=True):
            ratios += share * np.exp(u @ centre - centre @ centre / 2)
        return Draw(u, -np.log(ratios))


def _along(centre: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The points about the centre, with their evenly spaced coordinate turned towards it."""
    mirror = centre.copy()
    mirror[0] += np.copysign(np.linalg.norm(centre) + 1e-12, centre[0])
    return centre + points - 2 * (points @ mirror)[..., None] * mirror / (mirror @ mirror)


def placed(model: DamageModel, state: State, dates: VisitDates, origin: Origin) -> ShiftedNormals:
    """The mixture that suits a design and a schedule."""
    random = np.random.default_rng(0)
    middle = np.zeros((1, len(model.u_variables)))
    scores = _scores(model, state, dates, origin)
    centres = np.vstack([middle, *(x for score in scores for x in _levels(score, middle, random))])
    mixture = ShiftedNormals(
        centres, np.append(max(len(centres) / 8, 1), np.ones(len(centres) - 1))
    )
    for number in range(_ROUNDS):
        draw = mixture.draw(_PILOT, 1, seed=number + 1)
        pilot = StructureSample(model, draw, state, origin, dates.end)
        mixture = _refitted(draw.u, pilot, dates, origin, random) or mixture
    return mixture


def _scores(model: DamageModel, state: State, dates: VisitDates, origin: Origin) -> Iterator[Score]:
    """Functions that are zero or less where a structure fails, early or late."""
    updating = Likelihood(model.findings.evidence, model.u_variables, state)

    def score(time: float | None, mode: int | None, u: np.ndarray) -> np.ndarray:
        known = np.full(len(u), -np.inf)
        if origin.exists:
            u, _, known = updating(u)
        if time is None:
            return known
        formulas = model.margins if mode is None else [model.margins[mode]]
        rows = Realizations(model, u, state).margins(formulas, origin.age + time + NEARLY_ZERO)
        return np.maximum(model.margin(rows) if mode is None else rows[0], known)

    if origin.exists:
        yield partial(score, None, None)
    late = min(dates.end, 3 / dates.rate) if dates.rate > 0 else dates.end
    for time in {min(np.diff(dates.edges).max(), late), late}:
        yield partial(score, time, None)
        for mode in range(len(model.modes)) if len(model.modes) > 1 else ():
            yield partial(score, time, mode)


def _levels(score: Score, middle: np.ndarray, random: np.random.Generator) -> Iterator[np.ndarray]:
    """The centres of every other level of a subset simulation, and of its last."""
    u = random.standard_normal((_CHAINS, middle.shape[1]))
    values, step = score(u), 0.6
    for number in range(_MOST_LEVELS):
        level = max(np.partition(values, _SEEDS)[_SEEDS], 0.0)
        rows = np.resize(np.flatnonzero(values <= level), _CHAINS)
        u, values = u[rows], values[rows]
        for _ in range(_MOVES):
            trial = np.sqrt(1 - step**2) * u + step * random.standard_normal(u.shape)
            found = score(trial)
            moves = found <= level
            u, values = np.where(moves[:, None], trial, u), np.where(moves, found, values)
            step = min(step * np.exp(moves.mean() - 0.4), 0.9)
        if level == 0 or number % 2:
            yield _clusters(u, 2).centres
        if level == 0:
            return


def _refitted(
    u: np.ndarray,
    pilot: StructureSample,
    dates: VisitDates,
    origin: Origin,
    random: np.random.Generator,
) -> ShiftedNormals | None:
    """A mixture for all structures, for those that are repaired, and for those that fail."""
    failing = pilot.weights * (pilot.lives < dates.end) * np.exp(-dates.rate * pilot.lives)
    if not failing.any():
        return None
    unseen = np.ones(len(u))
    for time in dates.times[:_LOOKS]:
        unseen *= np.where(pilot.lives > time, pilot.missed(time), 1.0)
    targets = [(failing * (unseen + 1e-9), 5, 0.45), (failing, 2, 0.1)]
    targets.append((pilot.weights * (1 - unseen + 1e-12), 2, 0.1))
    if len(pilot.model.losses) > 1:  # a rare mode may have a great loss
        by_loss = [failing * (unseen + 1e-9) * (pilot.losses == x) for x in np.unique(pilot.losses)]
        targets += [(x, 1, 0.3 / len(by_loss)) for x in by_loss if x.any()]
    usual = pilot.weights @ u if origin.exists else np.zeros(u.shape[1])
    parts = [ShiftedNormals(usual[None], np.array([0.25]))]
    for weights, count, share in targets:
        found = _clusters(u[_resampled(weights, random)], count)
        parts.append(ShiftedNormals(found.centres, share * found.shares))
    # These fill the gap between the usual structures and the failing ones.
    parts.append(ShiftedNormals((parts[1].centres + usual) / 2, parts[1].shares / 4))
    return _merged(np.vstack([x.centres for x in parts]), np.hstack([x.shares for x in parts]))


def _merged(centres: np.ndarray, shares: np.ndarray) -> ShiftedNormals:
    """Join centres that are close, since a lattice gains from its size. The first one stays."""
    while len(centres) > 1:
        apart = np.linalg.norm(centres[:, None] - centres, axis=2) + np.tri(len(centres)) * _APART
        kept, gone = np.unravel_index(apart.argmin(), apart.shape)
        if apart[kept, gone] >= _APART:
            break
        shares[kept] += shares[gone]
        centres[kept] += (kept > 0) * (centres[gone] - centres[kept]) * shares[gone] / shares[kept]
        centres, shares = np.delete(centres, gone, axis=0), np.delete(shares, gone)
    return ShiftedNormals(centres, shares)


def _resampled(weights: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Rows in proportion to their weights, of which the few greatest are cut down."""
    positive = np.sort(weights[weights > 0])
    total = np.cumsum(np.minimum(weights, positive[-min(len(positive), 10)]))
    return np.searchsorted(total, total[-1] * (np.arange(512) + random.random()) / 512)


def _clusters(points: np.ndarray, count: int) -> ShiftedNormals:
    """The k-means, begun far apart. A small cluster gets more than its share."""
    centres = points.mean(axis=0, keepdims=True)

    def distances() -> np.ndarray:
        return ((points[:, None] - centres) ** 2).sum(axis=2)

    for _ in range(count - 1):
        centres = np.vstack([centres, points[distances().min(axis=1).argmax()]])
    for _ in range(5):
        nearest = distances().argmin(axis=1)
        kept, sizes = np.unique(nearest, return_counts=True)
        centres = np.array([points[nearest == x].mean(axis=0) for x in kept])
    return ShiftedNormals(centres, sizes**0.7 / np.sum(sizes**0.7))
