"""The search for design points: known ones are followed, and rays look for others."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....numerics.beta_ranges import REACH, REMOTE_BETA
from ..function.batch import Field, batches, length
from .barrier import descend_inside
from .corners import at_kinks, search_branches
from .design_point import FLAT, DesignPoint
from .gaps import starts_behind_gaps
from .newton import Local, descend
from .rays import survey
from .search_state import Target
from .singularities import nearest_edges
from .thin_regions import sampled_failures

_PROBES = (-0.1, -0.01, 0.01, 0.1)
_GAPS = np.geomspace(1e-7, 0.9, 80)  # before a pole, as shares of its distance


def find(targets: Sequence[Target], thorough: bool) -> None:
    """Fill in the targets. Unless `thorough`, any local design point will do."""
    with np.errstate(all="ignore"):
        for target in targets:
            if not target.template.leaf_count:
                target.side = float(np.sign(target.slots[0]) or -1.0)
        _follow_pieces([target for target in targets if target.template.kink_count])
        for batch in batches([target for target in targets if target.template.leaf_count]):
            _Search(batch).run(thorough)
        _add_poles([x for x in targets if x.pole or any(t is not x.template for t, _ in x.guesses)])


class _Search:
    def __init__(self, targets: Sequence[Target]) -> None:
        self.targets = targets
        self.field = Field([x.template for x in targets], [x.slots for x in targets])
        self.origin = np.zeros((len(targets), self.field.dimension))
        g, _ = self.field.values(np.arange(len(targets)), self.origin)
        self.side = np.where(g == 0, 1.0, np.sign(g))
        for target, side in zip(targets, self.side.tolist(), strict=True):
            target.side = side

    def run(self, thorough: bool) -> None:
        self.follow()
        self._find_any_point()
        for target in self.targets:
            if thorough or target.wants_rivals or not target.points:
                search_branches(target)
        for index, target in enumerate(self.targets):
            if (thorough or not target.points) and (starts := starts_behind_gaps(target)):
                self.search_from(np.full(len(starts), index), self.field.padded(starts))
        if thorough:
            self._find_nearest_point()

    def _find_any_point(self) -> None:
        self._survey(self._open(), wide=False)
        self._survey(self._open(), wide=True)
        (unfound,) = np.nonzero([not (x.points or x.fails_at_singularity) for x in self.targets])
        self.search_from(unfound, self.origin[unfound])

    def _find_nearest_point(self) -> None:
        """Look by rays and by sampling for a failure that is nearer than the known
        design points.
        """
        # Rays that are spaced for a remote point would step over a near one.
        remote = [i for i, x in enumerate(self.targets) if x.points and x.distance > REACH]
        self._survey(np.array(remote, dtype=int), wide=True, afresh=True)
        if not self.field.frugal:
            self._sample()
        waiting = [index for index, target in enumerate(self.targets) if target.points]
        for _ in range(4):
            before = [self.targets[index].distance for index in waiting]
            self._survey(np.array(waiting, dtype=int), wide=True)
            self._probe([index for index in waiting if self.targets[index].points[0].is_flat])
            # Rays are spaced and chosen for the nearest point, so a new one calls for new rays.
            pairs = zip(waiting, before, strict=True)
            waiting = [i for i, was in pairs if self.targets[i].distance < was * (1 - 1e-3)]

    def changes_sign(self) -> np.ndarray:
        """For each function, whether a survey meets a change of its sign."""
        which, unknown = np.arange(len(self.targets)), np.full(self.origin.shape, np.nan)
        return np.isfinite(survey(self.field, which, self.side, unknown, wide=True).crossing)

    def _sample(self) -> None:
        """Test by sampling that nothing fails nearer than the design point, or search there."""
        distance = np.array([min(x.distance, x.crossing, REMOTE_BETA) for x in self.targets])
        which = np.arange(len(self.targets))
        rows, failures = sampled_failures(self.field, which, self.side, 0.999 * distance)
        for row, u in zip(rows, failures, strict=True):
            target = self.targets[row]
            target.crossing = float(length(u))
            target.pole |= target.template.has_denominators
        self.search_from(rows, failures)
        self._search_inside(rows, failures)

    def _probe(self, which: Sequence[int]) -> None:
        """Search on both sides of flat points. An optimizer comes to rest on an inflection."""
        starts = []
        for index in which:
            point = self.targets[index].points[0]
            tangent = np.eye(len(point.u)) - np.outer(point.alpha, point.alpha)
            flattest = np.linalg.eigh(point.beta * tangent @ point.bending @ tangent)[1][:, 0]
            starts += [point.u + share * (1 + abs(point.beta)) * flattest for share in _PROBES]
        self.search_from(
            np.repeat(np.array(which, dtype=int), len(_PROBES)), self.field.padded(starts)
        )

    def _open(self) -> np.ndarray:
        unfound = [not x.points and not math.isnan(x.side) for x in self.targets]
        return np.flatnonzero(unfound)

    def follow(self) -> None:
        guesses = [
            (index, u)
            for index, target in enumerate(self.targets)
            for template, u in target.guesses
            if template is target.template
        ]
        which = np.array([index for index, _ in guesses], dtype=int)
        for index, point in self.search_from(which, self.field.padded([u for _, u in guesses])):
            target = self.targets[index]
            if point in target.points and point not in target.followed:
                target.followed.append(point)
            elif point.beta > 0 and point not in target.points:
                target.beyond.append(point)

    def _survey(self, which: np.ndarray, wide: bool, afresh: bool = False) -> None:
        if not len(which):
            return
        targets = [self.targets[index] for index in which]
        known = self.field.padded(
            [x.points[0].u if x.points else np.array([np.nan]) for x in targets]
        )
        seen = survey(self.field, which, self.side[which], known, wide, afresh)
        for target, crossing, undefined, pole in zip(
            targets, seen.crossing.tolist(), seen.undefined.tolist(), seen.pole, strict=True
        ):
            target.crossing = min(target.crossing, crossing)
            target.undefined = min(target.undefined, undefined)
            target.pole |= bool(pole)
        self.search_from(which[seen.owners], seen.starts, known[seen.owners])
        self._search_inside(which[seen.owners], seen.starts)
        for row, target in enumerate(targets):
            if target.template.has_linear_systems and (target.pole or not target.is_resolved):
                self._search_singularities(which[row], seen.brackets(row))
                if (distance := float(seen.crossing_at_pole[row])) > REACH:
                    target.singularity = min(target.singularity, distance)

    def _search_inside(self, which: np.ndarray, starts: np.ndarray) -> None:
        """Where Newton's method has lost a failure that was seen, go there again from inside."""
        tried = set()
        for row in np.argsort(length(starts)):
            index, target = int(which[row]), self.targets[which[row]]
            is_lost = not target.is_resolved and target.crossing <= REACH and not self.field.frugal
            if is_lost and index not in tried:
                u = descend_inside(self.field, index, target.side, starts[row])
                if u is not None:
                    tried.add(index)
                    self.search_from(np.array([index]), u[None])

    def _search_singularities(self, index: int, brackets: np.ndarray) -> None:
        """Unlike a denominator, the determinant of a linear system has no search of its own."""
        target = self.targets[index]
        function = Field([target.template], [target.slots])
        brackets, reach = brackets[..., : function.dimension], min(0.999 * target.distance, REACH)
        for u, is_singular in nearest_edges(function, target.side, brackets, reach):
            if (distance := float(length(u))) < target.distance:
                target.crossing = min(target.crossing, distance)
                target.singularity = min(target.singularity, distance if is_singular else math.inf)
                self.search_from(np.array([index]), self.field.padded([u]))

    def search_from(
        self, which: np.ndarray, starts: np.ndarray, known: np.ndarray | None = None
    ) -> list[tuple[int, DesignPoint]]:
        if not len(which):
            return []
        # Of a kink or a black box, a search that stops short is taken for a stuck one.
        is_smooth = not self.field.frugal and not any(x.kink_count for x in self.field.templates)
        # At a corner it stalls, so there the search for corners takes over early.
        is_brief = np.array([self.targets[x].may_act(in_parallel=True) for x in which.tolist()])
        ends, converged = descend(self.field, which, starts, known if is_smooth else None, is_brief)
        points = _points(self.field, which, ends, converged)
        found = []
        on_surface = np.where(np.abs(ends.offset) < 1e-8, length(ends.u), np.inf).tolist()
        ahead = (length(ends.u) + np.abs(ends.offset)).tolist()
        for index, point, u, distance, estimate in zip(
            which.tolist(), points, ends.u, on_surface, ahead, strict=True
        ):
            target = self.targets[index]
            if target.template.kink_count and not math.isnan(target.side):
                point = at_kinks(target, point, u[: target.template.leaf_count])
            if point is None and target.template.frugal and estimate < target.blocked:
                target.blocked = estimate
            target.crossing = min(target.crossing, distance)
            if point is not None:
                faces_origin = point.beta * target.side > -1e-9
                found.append((index, target.add(point) if faces_origin else point))
        return found


def _points(
    field: Field, which: np.ndarray, ends: Local, converged: np.ndarray
) -> list[DesignPoint | None]:
    points: list[DesignPoint | None] = []
    betas = (ends.depth + ends.offset).tolist()
    for row, (index, beta) in enumerate(zip(which.tolist(), betas, strict=True)):
        template = field.templates[index]
        own = slice(template.leaf_count)
        alpha, bending = -ends.normal[row, own], ends.bending[row, own, own]
        u, is_flat = ends.u[row, own], bool(ends.flattest[row] < FLAT)
        point = DesignPoint(template, u, beta, alpha, ends.slope[row], bending, is_flat)
        points.append(point if converged[row] else None)
    return points


def _follow_pieces(targets: Sequence[Target]) -> None:
    """Move on the guesses that lie on a smooth piece of g, which another piece may now hide."""
    pairs = [
        (target, Target(guess[0], target.slots, [guess]))
        for target in targets
        for guess in target.guesses
        if target.template.is_made_of(guess[0])
    ]
    for batch in batches([piece for _, piece in pairs]):
        _Search(batch).follow()
    for target in targets:
        target.guesses = [x for x in target.guesses if not target.template.is_made_of(x[0])]
    for target, piece in pairs:
        point = next(iter(piece.followed + piece.beyond), None)
        u = piece.guesses[0][1] if point is None else point.u
        g, _ = Field([target.template], [target.slots]).values(np.zeros(1, int), u[None])
        if point is not None and point.beta > 0 and g[0] < -1e-8 * point.slope:
            target.beyond.append(point)
        target.guesses = [*target.guesses, (target.template, u)]


def _add_poles(targets: Sequence[Target]) -> None:
    """Where a denominator is zero, g jumps between the infinities: a failure region begins."""
    pairs = [
        (target, Target(pole, target.slots, [x for x in target.guesses if x[0] is pole]))
        for target in targets
        for pole in target.template.poles
    ]
    for batch in batches([pole for _, pole in pairs]):
        # One that keeps its sign, as that of a damped resonance does, would be searched in vain.
        is_seen = _Search(batch).changes_sign()
        if kept := [pole for index, pole in enumerate(batch) if is_seen[index] or pole.guesses]:
            _Search(kept).run(thorough=True)
    for target, pole in pairs:
        for point in pole.points:
            if point in pole.followed or abs(point.beta) < target.distance:
                _add_pole_point(target, pole, point)


def _add_pole_point(target: Target, pole: Target, point: DesignPoint) -> None:
    """Take a zero of a denominator as a design point of g, if a failure region begins there."""
    is_followed = point in pole.followed
    beside = np.outer([1 + 1e-7, *(1 - _GAPS)], point.u)
    g, _ = Field([target.template], [target.slots]).values(np.zeros(len(beside), int), beside)
    fails = g * target.side < 0
    if fails[1]:
        # The failures lie before the pole, in a layer that may be too thin for the rays.
        edge = beside[np.flatnonzero(fails)[-1]]
        target.crossing = min(target.crossing, float(length(edge)))
        _Search([target]).search_from(np.zeros(1, int), edge[None])
    if not fails[:2].any() or (fails[1] and target.distance < abs(point.beta)):
        return
    turn = target.side * pole.side
    point = replace(
        point,
        beta=turn * point.beta,
        alpha=turn * point.alpha,
        slope=turn * point.slope,
        bending=turn * point.bending,
    )
    known = target.add(point)
    target.followed += [known] if is_followed else []
