"""The distribution of the u-variables under some evidence, and a normal one that is close to it."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from functools import cached_property

import casadi
import numpy as np

from ...algebra.blocks import Blocks
from ...algebra.entry import ColumnImplicit, Entry
from ...algebra.expression import Expression, as_expression, walk
from ...algebra.graph import of_kind
from ...algebra.implicit import Quantity, Source
from ...algebra.program import Program
from ...algebra.special import from_scipy
from ...algebra.state import State
from ...algebra.variables import Input, Parameter, UVariable
from ...errors import ModelError
from ..black_box.margins import black_boxes_in
from ..evidence import Evidence
from ..form.limit_state import LimitState
from ..intersections.cut_sets import CutSet, cut_sets
from ..intersections.integral import CutSetIntegral, design_points
from ..intersections.measured_surface import MeasuredSurface, point_mass_refusal
from .cases import in_each_case, smooth_cases

_KEPT = 3  # earlier integrals, besides the latest


def corner_points(
    own: Sequence[CutSet], u_variables: Sequence[UVariable], state: State
) -> list[list[np.ndarray]]:
    """The design points of each cut set's corner, from a search that stays out of the program."""
    private, corners = State(state.values), [x.corner for x in own if x.members]
    private.implicits = dict(state.implicits)
    private.solve_new_sources(walk([corner.source for corner in corners]))
    return [design_points(x.corner, u_variables, private) if x.members else [] for x in own]


class Posterior:
    """The first-order integral over the evidence."""

    def __init__(self, evidence: Evidence) -> None:
        self.evidence, observed = evidence, evidence.observed
        self.cases = smooth_cases(evidence)
        own = [CutSet(evidence.name, [])] if observed is None else cut_sets(observed)
        self.cut_sets = in_each_case(own, self.cases)
        nodes = walk(evidence.formulas)
        self._inputs = of_kind(Input, nodes)
        # A surrogate or a correction can change while the inputs stay the same.
        self._is_plain = not black_boxes_in(nodes) and not of_kind(Quantity, nodes)
        self._known: dict[Hashable, CutSetIntegral | str] = {}

    def integral(self, u_variables: Sequence[UVariable], state: State) -> CutSetIntegral | str:
        """The integral, or the reason why the evidence cannot be used."""
        if not self._is_plain:
            return self._integral(u_variables, state)
        # A lifetime asks for the same integral at each age.
        key = (*u_variables, *(state.values[x] for x in self._inputs))
        if (found := self._known.get(key)) is None:
            found = self._integral(u_variables, state)
            self._known = dict([*list(self._known.items())[-_KEPT:], (key, found)])
        return found

    def _integral(self, u_variables: Sequence[UVariable], state: State) -> CutSetIntegral | str:
        if refusal := point_mass_refusal(self.evidence.measurements, u_variables, state):
            return refusal
        centres = {}
        for case in self.cases:
            if isinstance(centre := self._centre(case.measurements, u_variables, state), str):
                return centre
            centres[case.measurements] = centre
        points = corner_points(self.cut_sets, u_variables, state)
        starts = [
            (x, [*own, centres[x.measurements]])
            for x, own in zip(self.cut_sets, points, strict=True)
        ]
        found = CutSetIntegral(u_variables).found(starts, state)
        return self.evidence.refusal(_plausibility(found)) or found

    def _centre(
        self, measurements: Sequence[LimitState], u_variables: Sequence[UVariable], state: State
    ) -> np.ndarray | str:
        """The likeliest point on the measurements, or the reason why they cannot be used."""
        if not measurements:
            return np.zeros(len(u_variables))
        name = self.evidence.name
        surface = MeasuredSurface(measurements, u_variables, state)
        held = {x for own in measurements for x in own.u_variables}
        are_too_many = len(measurements) > len(held) and len(self.cases) == 1
        if are_too_many or (surface.centre is not None and surface.is_repeated):
            return (
                f"The evidence '{name}' fixes one quantity twice. Give each measurement an error "
                "of its own, or leave one out."
            )
        if surface.centre is not None and surface.axes_across() is None:
            return (
                f"The evidence '{name}' can be explained in several separate ways, so it has no "
                "first-order probability. Use rbo.sample or rbo.Sampled, or, also for a lifetime, "
                "state the reading as a range between two inequalities."
            )
        return np.zeros(len(u_variables)) if surface.centre is None else surface.centre


def _plausibility(integral: CutSetIntegral) -> float:
    """The probability of the inequalities, times that of measurements at least as unusual."""
    total = 0.0
    for point in integral.joint_points:
        polyhedron, count = point.polyhedron, len(point.cut_set.measurements)
        unusual = from_scipy("chdtrc")(count, polyhedron.distance**2) if count else 1.0
        total += float(unusual) * polyhedron.probability(point.points)
    return total


class NormalPosterior(Source["_PosteriorMoments"]):
    """The mean and the covariance of the u-variables, for evidence that no design changes.

    The covariance differs from the identity only along a few axes, one for each limit state.
    """

    def __init__(self, posterior: Posterior) -> None:
        evidence = posterior.evidence
        self.posterior, self.name, self.operands = posterior, evidence.name, evidence.formulas
        self.u_variables = evidence.u_variables
        self.rank = min(len(evidence.modes), len(self.u_variables))
        self.parameters = [x for x in walk(self.operands) if isinstance(x, Parameter)]

    def begin(self) -> _PosteriorMoments:
        return _PosteriorMoments(self)

    @cached_property
    def transform(self) -> dict[Expression, Expression]:
        """Each u-variable as a formula of standard normal ones, with the posterior's moments."""
        size, own = len(self.u_variables), self.u_variables
        entries = [Entry(self, place) for place in range(size + self.rank * (size + 1))]
        moved = [u + mean for u, mean in zip(own, entries, strict=False)]
        for first in range(size, len(entries), size + 1):
            stretch, *axis = entries[first : first + size + 1]
            along = stretch * as_expression(sum(x * u for x, u in zip(axis, own, strict=True)))
            moved = [u + x * along for u, x in zip(moved, axis, strict=True)]
        return dict(zip(own, moved, strict=True))


class _PosteriorMoments(ColumnImplicit):
    """Its values are the mean, and then each axis after its deviation less one."""

    def __init__(self, source: NormalPosterior) -> None:
        self.source, self._parameters = source, [math.nan]

    def inner_solve(self, state: State, global_search: bool) -> None:
        source = self.source
        parameters = [state.values[x] for x in source.parameters]
        # Close to the last global search they are held, as the program holds them.
        if parameters == self._parameters or (hasattr(self, "values") and not global_search):
            return
        integral = source.posterior.integral(source.u_variables, state)
        if isinstance(integral, str):
            raise ModelError(integral)
        u, logs = (np.concatenate(part) for part in zip(*integral.samples(), strict=True))
        weights = np.exp(logs - logs.max())
        covariance = np.atleast_2d(np.cov(u.T, aweights=weights, ddof=0))
        variances, axes = np.linalg.eigh(covariance)
        stretches = np.sqrt(np.maximum(variances, 0.0)) - 1
        kept = np.argsort(-np.abs(stretches))[: source.rank]
        table = np.column_stack([stretches, axes.T])[kept]
        self.values = np.append(np.average(u, axis=0, weights=weights), table)
        self._parameters = parameters

    def blocks(self) -> Blocks:
        return {"moments": self.values}

    def lower(self, program: Program) -> casadi.SX:
        return program.constants("moments")
