"""What a problem consists of, and the programs that have been built for it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ... import solvers
from ...algebra.annotations import Guard
from ...algebra.assembly import Assembly
from ...algebra.expression import Constraint, Expression, is_formula, sides_of, walk
from ...algebra.graph import dependents, of_kind, operation_of, sources_by_depth
from ...algebra.implicit import Source
from ...algebra.operation import VectorOperation
from ...algebra.program import Program, refuse_black_box
from ...algebra.roles import OffersSolver, has_role, idle_designs
from ...algebra.state import State, check_names
from ...algebra.variables import BoundVariable, Design, Parameter, bounds_of, name_of
from ...errors import ModelError
from ...reliability.black_box.function import BlackBoxFunction
from ...reliability.black_box.margins import black_boxes_in
from ...reliability.black_box.surrogate.confirmation import given_up
from ...reliability.corrections.correction import Correction
from ...reliability.form.limit_state import LimitState
from ...reliability.inverse_form.spheres import Formulation, SpherePoints, TargetSpheres
from .canonical import CanonicalForm
from .index_limits import IndexLimit, forms, index_limits, margin_per_index

MOST_DESIGNS = 5000
_KEPT_PROGRAMS = 6


class Model:
    def __init__(
        self, objective: Expression, maximize: bool, constraints: Sequence[Constraint]
    ) -> None:
        self.objective, self.maximize, self.constraints = objective, maximize, constraints
        self.roots = [objective, *sides_of(constraints)]
        for node in walk(self.roots, is_formula):
            if isinstance(node, BoundVariable):
                node.refuse()
        self.nodes = walk(self.roots)
        check_names(self.nodes)
        self.designs = sorted(of_kind(Design, self.nodes), key=lambda design: design.order)
        self.parameters = of_kind(Parameter, self.nodes)
        if len(self.designs) > MOST_DESIGNS:
            raise ModelError(
                f"The problem has {len(self.designs):,} designs, and the limit is "
                f"{MOST_DESIGNS:,}. Let like members share a design, or split the problem."
            )
        self.lower, self.upper = bounds_of(self.designs)
        self.layers = sources_by_depth(self.nodes)
        self.sources = [source for layer in self.layers for source in layer]
        self.guarded = walk(of_kind(Guard, self.nodes))
        operations = dict.fromkeys(map(operation_of, self.nodes))
        self.functions = black_boxes_in(self.nodes)
        self.has_linear_systems = any(isinstance(x, VectorOperation) for x in operations)
        self._signs: list[float] | None = None
        self._assemblies: list[Assembly] = []

    @property
    def black_boxes(self) -> list[BlackBoxFunction]:
        """The black boxes that must be run for each value."""
        return [function for function in self.functions if function.surrogate is None]

    @property
    def surrogates(self) -> list[BlackBoxFunction]:
        """The black boxes for which a surrogate stands in."""
        return [function for function in self.functions if function.surrogate is not None]

    @cached_property
    def noisy_rows(self) -> np.ndarray:
        """Whether each constraint holds a black box, or a correction if the model has no box."""
        sources = [x for x in self.nodes if black_boxes_in([x])] or of_kind(Correction, self.nodes)
        noisy = dependents(self.nodes, sources)
        return np.array([x.left in noisy or x.right in noisy for x in self.constraints], dtype=bool)

    def begin(self) -> State:
        """The default start with the current parameters, before any inner solve."""
        signs = [np.sign(parameter.value) for parameter in self.parameters]
        if signs != self._signs:
            self.canonical = CanonicalForm(self.objective, self.maximize, self.constraints)
            self._signs, self._assemblies = signs, []
        values: dict[Any, float] = {parameter: parameter.value for parameter in self.parameters}
        state = State(values | {x: x.default_start for x in self.designs})
        state.check_guards(self.guarded, unknown=(BoundVariable, Source, Design))
        return state

    @cached_property
    def index_limits(self) -> dict[int, IndexLimit]:
        """By row, the limits that can be stated on a target sphere. Call `begin` first."""
        return index_limits(self.objective, self.canonical.rows, self.sources)

    @cached_property
    def spheres(self) -> TargetSpheres:
        radii = dict(self.index_limits.values())
        others = {x: y for x, y in forms(self.canonical, self.sources).items() if x not in radii}
        return TargetSpheres(radii, others)

    def sphere_points(self, state: State) -> SpherePoints:
        return state.begun(self.spheres)

    def rows_on_spheres(self, state: State) -> dict[int, LimitState]:
        spheres = self.sphere_points(state).spheres
        return {i: x.limit_state for i, x in self.index_limits.items() if x.limit_state in spheres}

    def inner_solve(self, state: State, global_search: bool) -> None:
        """Solve all sources.

        A limit state that is stated on its target sphere is left without its nearest failure point.
        """
        points, limited = self.sphere_points(state), self.spheres.radii
        points.assign_forms(self.spheres.others, state)
        if not limited or points.formulation is Formulation.NEAREST_POINT:
            points.inner_solve(state, global_search)
            state.inner_solve(self.layers, global_search)
            return
        later = {limit_state.source for limit_state in limited}
        state.inner_solve(
            [[x for x in layer if x not in later] for layer in self.layers], global_search
        )
        points.inner_solve(state, global_search)
        state.inner_solve([[x.source for x in limited if x not in points.spheres]], global_search)

    def require_index_limits_only(self, user: str) -> None:
        """Refuse a problem in which reliability enters in any other way."""
        limited = {limit_state.source for limit_state in self.spheres.radii}
        for source in reversed(self.sources):  # a system is named before its modes
            if source not in limited:
                raise ModelError(
                    f"{user} cannot treat '{source.name}' in this problem. It takes limit states "
                    "only in constraints of the form limit_state.beta >= target or "
                    "limit_state.probability <= limit, one for each limit state, and with a limit "
                    "that is a number or a parameter. It takes no system, rate, lifetime, plan or "
                    "correction, and no index or probability in the objective. Use solver='auto'."
                )

    @cached_property
    def medians(self) -> dict[Expression, float]:
        """The values that put all random variables at their medians, at the time zero."""
        return {node: 0.0 for node in self.nodes if isinstance(node, BoundVariable)}

    def design_of(self, state: State) -> np.ndarray:
        return np.array([state.values[design] for design in self.designs])

    def moved(self, state: State, design: np.ndarray) -> State:
        inside = np.clip(design, self.lower, self.upper).tolist()
        return state.copy(dict(zip(self.designs, inside, strict=True)))

    def idle(self, state: State) -> dict[Design, float]:
        implicits = [state.implicits[x] for x in self.sources if x in state.implicits]
        return idle_designs(implicits)

    def sizes(self, design: np.ndarray) -> np.ndarray:
        """How far each design can sensibly move: between its bounds, or by its own size."""
        spans = self.upper - self.lower
        typical = [abs(x.start or x.centre) or 1.0 for x in self.designs]
        return np.where((spans > 0) & (spans < math.inf), spans, np.fmax(np.abs(design), typical))

    def sources_of(self, roots: Iterable[Expression]) -> set[Source]:
        is_flat = len(self.layers) < 2
        nodes = walk(roots, lambda node: not (is_flat and isinstance(node, Source)))
        return {node for node in nodes if isinstance(node, Source)}

    @cached_property
    def searchers(self) -> dict[str, Source]:
        """The sources that offer a solver of their own, by its name."""
        implicits = {source: source.begin() for source in self.sources}
        return {
            x.solver_name: source for source, x in implicits.items() if has_role(x, OffersSolver)
        }

    @property
    def solver_names(self) -> tuple[str, ...]:
        return "auto", *solvers.NAMES, "nested", "sora", *self.searchers

    def refuse_black_boxes(self) -> None:
        for function in self.black_boxes:
            if function.why_no_surrogate:
                raise ModelError(f"{given_up(function)} So the model has no formulas to export.")
            refuse_black_box(function.name)

    def forget_programs(self) -> None:
        """Call it when a surrogate has changed, since a program may hold its formula."""
        self._assemblies = []

    def assembly(self, state: State) -> Assembly:
        """The program of an analysed state, built only if none of the last few fits."""
        found = next((known for known in self._assemblies if known.fits(state)), None)
        if found is None:
            found = self._build(state)
        others = [known for known in self._assemblies if known is not found]
        self._assemblies = [found, *others[: _KEPT_PROGRAMS - 1]]
        return found

    def _build(self, state: State) -> Assembly:
        program, rows, on_spheres = Program(state), self.canonical.rows, self.rows_on_spheres(state)
        # First, so that `Assembly.fits` compares the spheres before any nearest failure point.
        excesses = program.part(self.spheres)
        roots = [self.canonical.cost]
        for index, row in enumerate(rows):
            limit = self.index_limits[index] if index in on_spheres else None
            roots.append(margin_per_index(row, limit.target) if limit else row.margin)
        read = {x for node in walk(roots, is_formula) for x in node.operands}
        program.lower_alike(x for layer in self.layers[:1] for x in layer if x in read)
        cost, *margins = program.lower_all(roots)
        by_row = [[margin] for margin in margins]
        for index, limit_state in on_spheres.items():
            by_row[index] = [margins[index] * excess for excess in excesses[limit_state]]
        owners = _in_row_order([[index] * len(own) for index, own in enumerate(by_row)])
        return Assembly(program, cost, _in_row_order(by_row), self.designs, owners)

    def row_scales(self, state: State) -> list[float]:
        """For each given row of the state's program, the number that it is divided by."""
        by_row, scales = [[1.0]] * len(self.constraints), self.sphere_points(state).scales()
        for index, limit_state in self.rows_on_spheres(state).items():
            by_row[index] = scales[limit_state]
        return _in_row_order(by_row)

    def named(self, values: Mapping[Any, Any]) -> dict[Design, Any]:
        """The values, which may be keyed by designs or by their names, keyed by the designs."""
        designs = {design.name: design for design in self.designs}
        by_name = {name_of(key): value for key, value in values.items()}
        for name in by_name.keys() - designs.keys():
            known = ", ".join(list(designs)[:20])
            raise ModelError(f"The problem has no design named {name!r}. It has: {known}.")
        return {designs[name]: value for name, value in by_name.items()}


def _in_row_order(by_constraint: Sequence[Sequence[Any]]) -> list[Any]:
    """A program has one row for each constraint, and then the rows of further sphere points."""
    return [own[0] for own in by_constraint] + [x for own in by_constraint for x in own[1:]]
