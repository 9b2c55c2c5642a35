"""The search for design points: known ones are followed, and rays look for others."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....numerics.beta_ranges import MAX_BETA, REMOTE_BETA
from ....scope import in_scope
from ..function.batch import FunctionBatch, batches, length
from ..function.template import Template
from .barrier import descend_inside
from .corners import at_kinks, search_branches
from .design_point import FLAT, DesignPoint
from .gaps import starts_behind_gaps
from .newton import LocalExpansion, descend
from .rays import survey
from .search_state import SearchState
from .singularities import nearest_edges
from .thin_regions import sampled_failures

_PROBES = (-0.1, -0.01, 0.01, 0.1)
_GAPS = np.geomspace(1e-7, 0.9, 80)  # before a pole, as shares of its distance


def find(searches: Sequence[SearchState], global_search: bool) -> None:
    """Run the searches. Without `global_search`, any local design point will do."""
    kinds = {type(search.template) for search in searches}
    with np.errstate(all="ignore"), in_scope():
        _find(searches, global_search)
        while global_search and any(kind.refine(searches) for kind in kinds):
            for search in searches:
                search.restart()
            _find(searches, global_search)


def _find(searches: Sequence[SearchState], global_search: bool) -> None:
    for search in searches:
        if not search.template.u_count:
            search.origin_sign = float(np.sign(search.deterministic[0]) or -1.0)
    _follow_pieces([search for search in searches if search.template.kink_count])
    for batch in batches([search for search in searches if search.template.u_count]):
        _BatchSearch(batch).run(global_search)
    _add_poles([x for x in searches if x.pole or any(t is not x.template for t, _ in x.guesses)])
    for search in searches:
        search.template.finish_search(search, global_search)


def local_design_point(
    template: Template, deterministic: np.ndarray, start: np.ndarray, rough_beyond: float
) -> DesignPoint | None:
    """The design point that a descent from the start reaches, if there is one."""
    function, which = FunctionBatch([template], [deterministic]), np.zeros(1, dtype=int)
    ends, converged = descend(function, which, start[None], rough_beyond=rough_beyond)
    return _points(function, which, ends, converged)[0]


class _BatchSearch:
    def __init__(self, searches: Sequence[SearchState]) -> None:
        self.searches = searches
        self.functions = FunctionBatch(
            [x.template for x in searches], [x.deterministic for x in searches]
        )
        self.origin = np.zeros((len(searches), self.functions.dimension))
        g, _ = self.functions.values(np.arange(len(searches)), self.origin)
        self.origin_sign = np.where(g == 0, 1.0, np.sign(g))
        for search, origin_sign in zip(searches, self.origin_sign.tolist(), strict=True):
            search.origin_sign = origin_sign

    def run(self, global_search: bool) -> None:
        self.follow()
        self._find_any_point()
        for search in self.searches:
            if global_search or search.wants_rivals or not search.points:
                search_branches(search)
        for index, search in enumerate(self.searches):
            if (global_search or not search.points) and (starts := starts_behind_gaps(search)):
                self.search_from(np.full(len(starts), index), self.functions.padded(starts))
        if global_search:
            self._find_nearest_point()

    def _find_any_point(self) -> None:
        self._survey(self._open(), wide=False)
        self._survey(self._open(), wide=True)
        (unfound,) = np.nonzero(
            [not (x.points or x.fails_at_singularity or x.is_extrapolated) for x in self.searches]
        )
        self.search_from(unfound, self.origin[unfound])

    def _find_nearest_point(self) -> None:
        """Look by rays and by sampling for a failure that is nearer than the known
        design points.
        """
        if not self.functions.is_expensive:
            # Rays that are spaced for a remote point would step over a near one.
            remote = [i for i, x in enumerate(self.searches) if x.points and x.distance > MAX_BETA]
            self._survey(np.array(remote, dtype=int), wide=True, afresh=True)
            self._sample()
        waiting = [index for index, search in enumerate(self.searches) if search.points]
        for _ in range(4):
            before = [self.searches[index].distance for index in waiting]
            self._survey(np.array(waiting, dtype=int), wide=True)
            self._probe([index for index in waiting if self.searches[index].points[0].is_flat])
            # Rays are spaced and chosen for the nearest point, so a new one calls for new rays.
            pairs = zip(waiting, before, strict=True)
            waiting = [i for i, was in pairs if self.searches[i].distance < was * (1 - 1e-3)]

    def changes_sign(self) -> np.ndarray:
        """For each function, whether a survey meets a change of its sign."""
        which, unknown = np.arange(len(self.searches)), np.full(self.origin.shape, np.nan)
        return np.isfinite(
            survey(self.functions, which, self.origin_sign, unknown, wide=True).sign_change
        )

    def _sample(self) -> None:
        """Test by sampling that nothing fails nearer than the design point, or search there."""
        distance = np.array([min(x.distance, x.sign_change, REMOTE_BETA) for x in self.searches])
        which = np.arange(len(self.searches))
        rows, failures = sampled_failures(self.functions, which, self.origin_sign, 0.999 * distance)
        for row, u in zip(rows, failures, strict=True):
            search = self.searches[row]
            search.sign_change = float(length(u))
            search.pole |= search.template.has_denominators
        self.search_from(rows, failures)
        self._search_inside(rows, failures)

    def _probe(self, which: Sequence[int]) -> None:
        """Search on both sides of flat points, since an optimizer tends to stop at a point of
        inflection.
        """
        starts = []
        for index in which:
            point = self.searches[index].points[0]
            tangent = np.eye(len(point.u)) - np.outer(point.alpha, point.alpha)
            flattest = np.linalg.eigh(point.beta * tangent @ point.scaled_hessian @ tangent)[1][
                :, 0
            ]
            starts += [point.u + share * (1 + abs(point.beta)) * flattest for share in _PROBES]
        self.search_from(
            np.repeat(np.array(which, dtype=int), len(_PROBES)), self.functions.padded(starts)
        )

    def _open(self) -> np.ndarray:
        unfound = [not x.points and not math.isnan(x.origin_sign) for x in self.searches]
        return np.flatnonzero(unfound)

    def follow(self) -> None:
        guesses = [
            (index, u)
            for index, search in enumerate(self.searches)
            for template, u in search.guesses
            if template is search.template
        ]
        which = np.array([index for index, _ in guesses], dtype=int)
        for index, point in self.search_from(which, self.functions.padded([u for _, u in guesses])):
            search = self.searches[index]
            if point in search.points and point not in search.followed:
                search.followed.append(point)
            elif point.beta > 0 and point not in search.points:
                search.beyond.append(point)

    def _survey(self, which: np.ndarray, wide: bool, afresh: bool = False) -> None:
        if not len(which):
            return
        searches = [self.searches[index] for index in which]
        known = self.functions.padded(
            [x.points[0].u if x.points else np.array([np.nan]) for x in searches]
        )
        seen = survey(self.functions, which, self.origin_sign[which], known, wide, afresh)
        for search, sign_change, undefined, pole in zip(
            searches, seen.sign_change.tolist(), seen.undefined.tolist(), seen.pole, strict=True
        ):
            search.sign_change = min(search.sign_change, sign_change)
            search.undefined = min(search.undefined, undefined)
            search.pole |= bool(pole)
        self.search_from(which[seen.owners], seen.starts, known[seen.owners])
        self._search_inside(which[seen.owners], seen.starts)
        for row, search in enumerate(searches):
            if search.template.has_linear_systems and (search.pole or not search.is_resolved):
                self._search_singularities(which[row], seen.brackets(row))
                if (distance := float(seen.sign_change_at_pole[row])) > MAX_BETA:
                    search.singularity = min(search.singularity, distance)

    def _search_inside(self, which: np.ndarray, starts: np.ndarray) -> None:
        """Where Newton's method has lost a failure that was seen, go there again from inside."""
        tried = set()
        for row in np.argsort(length(starts)):
            index, search = int(which[row]), self.searches[which[row]]
            is_lost = (
                not search.is_resolved
                and search.sign_change <= MAX_BETA
                and not self.functions.is_expensive
            )
            if is_lost and index not in tried:
                u = descend_inside(self.functions, index, search.origin_sign, starts[row])
                if u is not None:
                    tried.add(index)
                    self.search_from(np.array([index]), u[None])

    def _search_singularities(self, index: int, brackets: np.ndarray) -> None:
        """Search where a linear system becomes singular.

        Unlike a denominator, its determinant cannot be searched as a function of its own.
        """
        search = self.searches[index]
        function = FunctionBatch([search.template], [search.deterministic])
        brackets, reach = (
            brackets[..., : function.dimension],
            min(0.999 * search.distance, MAX_BETA),
        )
        for u, is_singular in nearest_edges(function, search.origin_sign, brackets, reach):
            if (distance := float(length(u))) < search.distance:
                search.sign_change = min(search.sign_change, distance)
                search.singularity = min(search.singularity, distance if is_singular else math.inf)
                self.search_from(np.array([index]), self.functions.padded([u]))

    def search_from(
        self, which: np.ndarray, starts: np.ndarray, known: np.ndarray | None = None
    ) -> list[tuple[int, DesignPoint]]:
        if not len(which):
            return []
        # With a kink or a black box, a search that is given up early would be taken for a stuck
        # one.
        is_smooth = not self.functions.is_expensive and not any(
            x.kink_count for x in self.functions.templates
        )
        # Newton's method stalls at a corner, so there the search for corners takes over early.
        is_brief = np.array([self.searches[x].may_act(in_parallel=True) for x in which.tolist()])
        rough_beyond = np.array([self.searches[x].rough_beyond for x in which.tolist()])
        ends, converged = descend(
            self.functions, which, starts, known if is_smooth else None, is_brief, rough_beyond
        )
        points = _points(self.functions, which, ends, converged)
        found = []
        on_surface = np.where(np.abs(ends.offset) < 1e-8, length(ends.u), np.inf).tolist()
        for row, (index, distance) in enumerate(zip(which.tolist(), on_surface, strict=True)):
            search = self.searches[index]
            point = _at_end(search, points[row], ends, row)
            search.sign_change = min(search.sign_change, distance)
            if point is not None:
                faces_origin = point.beta * search.origin_sign > -1e-9
                found.append((index, search.add(point) if faces_origin else point))
        return found


def _at_end(
    search: SearchState, point: DesignPoint | None, ends: LocalExpansion, row: int
) -> DesignPoint | None:
    """The design point of one descent, which has ended with `point` if g is smooth there."""
    template = search.template
    u = ends.u[row, : template.u_count]
    is_lost = point is None and template.is_expensive
    if is_lost and ends.is_cut_off(search.rough_beyond)[row]:
        search.extrapolated = min(search.extrapolated, float(ends.depth[row] + ends.offset[row]))
        return None
    is_not_worth_runs = template.is_expensive and not length(u) < MAX_BETA
    if template.kink_count and not (math.isnan(search.origin_sign) or is_not_worth_runs):
        point = at_kinks(search, point, u)
    if point is None and is_lost and ends.estimate[row] < search.blocked:
        search.blocked, search.stuck_at = float(ends.estimate[row]), u
    return point


def _points(
    functions: FunctionBatch, which: np.ndarray, ends: LocalExpansion, converged: np.ndarray
) -> list[DesignPoint | None]:
    points: list[DesignPoint | None] = []
    betas = (ends.depth + ends.offset).tolist()
    for row, (index, beta) in enumerate(zip(which.tolist(), betas, strict=True)):
        template = functions.templates[index]
        own = slice(template.u_count)
        alpha, scaled_hessian = -ends.normal[row, own], ends.scaled_hessian[row, own, own]
        u, is_flat = ends.u[row, own], bool(ends.flattest[row] < FLAT and not ends.is_rough[row])
        point = DesignPoint(
            template, u, beta, alpha, ends.gradient_norm[row], scaled_hessian, is_flat
        )
        if functions.is_expensive:
            noise, residual = (
                float(ends.noise[row, 0]),
                float(max(ends.attainable[row], template.tolerance)),
            )
            point = replace(
                point, noise=noise, residual=residual, is_rough=bool(ends.is_rough[row])
            )
        points.append(point if converged[row] else None)
    return points


def _follow_pieces(searches: Sequence[SearchState]) -> None:
    """Move on the guesses that lie on a smooth piece of g, which another piece may now hide."""
    pairs = [
        (search, SearchState(guess[0], search.deterministic, [guess]))
        for search in searches
        for guess in search.guesses
        if search.template.is_made_of(guess[0])
    ]
    for batch in batches([piece for _, piece in pairs]):
        _BatchSearch(batch).follow()
    for search in searches:
        search.guesses = [x for x in search.guesses if not search.template.is_made_of(x[0])]
    for search, piece in pairs:
        point = next(iter(piece.followed + piece.beyond), None)
        u = piece.guesses[0][1] if point is None else point.u
        g, _ = FunctionBatch([search.template], [search.deterministic]).values(
            np.zeros(1, int), u[None]
        )
        if point is not None and point.beta > 0 and g[0] < -1e-8 * point.gradient_norm:
            search.beyond.append(point)
        search.guesses = [*search.guesses, (search.template, u)]


def _add_poles(searches: Sequence[SearchState]) -> None:
    """Search the zeros of the denominators.

    There g jumps between the infinities, so a failure region begins.
    """
    pairs = [
        (
            search,
            SearchState(pole, search.deterministic, [x for x in search.guesses if x[0] is pole]),
        )
        for search in searches
        for pole in search.template.poles
    ]
    for batch in batches([pole for _, pole in pairs]):
        # A denominator that keeps its sign, as that of a damped resonance does, would be searched
        # in vain.
        is_seen = _BatchSearch(batch).changes_sign()
        if kept := [pole for index, pole in enumerate(batch) if is_seen[index] or pole.guesses]:
            _BatchSearch(kept).run(global_search=True)
    for search, pole in pairs:
        for point in pole.points:
            if point in pole.followed or abs(point.beta) < search.distance:
                _add_pole_point(search, pole, point)


def _add_pole_point(search: SearchState, pole: SearchState, point: DesignPoint) -> None:
    """Take a zero of a denominator as a design point of g, if a failure region begins there."""
    is_followed = point in pole.followed
    beside = np.outer([1 + 1e-7, *(1 - _GAPS)], point.u)
    g, _ = FunctionBatch([search.template], [search.deterministic]).values(
        np.zeros(len(beside), int), beside
    )
    fails = g * search.origin_sign < 0
    if fails[1]:
        # The failures lie before the pole, in a layer that may be too thin for the rays.
        edge = beside[np.flatnonzero(fails)[-1]]
        search.sign_change = min(search.sign_change, float(length(edge)))
        _BatchSearch([search]).search_from(np.zeros(1, int), edge[None])
    if not fails[:2].any() or (fails[1] and search.distance < abs(point.beta)):
        return
    turn = search.origin_sign * pole.origin_sign
    point = replace(
        point,
        beta=turn * point.beta,
        alpha=turn * point.alpha,
        gradient_norm=turn * point.gradient_norm,
        scaled_hessian=turn * point.scaled_hessian,
    )
    known = search.add(point)
    search.followed += [known] if is_followed else []
