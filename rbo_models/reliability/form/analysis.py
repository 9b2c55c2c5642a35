"""The first-order analysis of one limit state, with the sensitivities of its index."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from ...algebra import operation as op
from ...algebra.expression import Alias, Apply, Expression, is_formula, walk
from ...algebra.operation import KINKS
from ...algebra.state import State
from ...algebra.substitute import substitute
from ...cautions import cautions_first
from .diagnostics import named_alphas, physical_point, tail
from .search.design_point import DesignPoint
from .sensitivity import Sensitivity

if TYPE_CHECKING:
    from .limit_state import LimitState


@dataclass(frozen=True)
class Analysis:
    """FORM's answer. The mappings go by the names of the random variables.

    A limit state that cannot fail has an infinite `beta`, no point, and a note that says so.
    """

    name: str
    beta: float
    probability: float
    point: Mapping[str, float]
    """The design point in the variables' own units."""
    standard_point: Mapping[str, float]
    alphas: Mapping[str, float]
    notes: tuple[str, ...]
    _tangent: Sensitivity | None = field(repr=False, compare=False, default=None)

    @property
    def sensitivities(self) -> dict[str, float]:
        """The derivative of beta by each design, parameter, `NAME.mean` and `NAME.std`."""
        derivatives = self._tangent.derivatives if self._tangent else {}
        return {name: derivative for name, (_, derivative) in derivatives.items()}

    @property
    def elasticities(self) -> dict[str, float]:
        """The change of beta, in per cent, for one per cent more of each input.

        It is empty if beta is zero.
        """
        derivatives = self._tangent.derivatives if self._tangent and self.beta else {}
        return {
            name: derivative * value / self.beta
            for name, (value, derivative) in derivatives.items()
        }


def analyze(limit_state: LimitState, state: State) -> Analysis:
    state.include([limit_state.source])
    found = state.implicit(limit_state.source)
    beta, notes = float(found.true_beta[0]), cautions_first(found.report(state).notes)
    if not found.searches[0].points or found.searches[0].fails_at_singularity:
        return Analysis(limit_state.name, beta, tail(beta), {}, {}, {}, notes)
    point = found.searches[0].points[0]
    u = dict(zip(found.u_variables, point.u.tolist(), strict=True))
    piece = _smooth_piece(limit_state.g, found.surface.registers, point)
    return Analysis(
        limit_state.name,
        beta,
        tail(beta),
        physical_point(found, state),
        {x.name: value for x, value in u.items()},
        named_alphas(found),
        notes,
        Sensitivity(piece, u, point.beta, point.gradient_norm, state),
    )


def _smooth_piece(g: Expression, registers: list[Expression], point: DesignPoint) -> Expression:
    """The formula that is zero at the point, with the two sides of a corner blended."""
    structure = point.template.structure
    piece = registers[structure.output]
    for node in walk([g], is_formula):  # Registers skip aliases, but the piece may be a variable.
        if isinstance(node, Alias) and node.operands[0] is piece:
            piece = node
    steps = registers[structure.first_step : structure.first_step + len(structure.steps)]
    kinks = [node for node in steps if isinstance(node, Apply) and node.operation in KINKS]
    if point.weights is not None:
        for kink, weight in reversed(list(zip(kinks, point.weights.tolist(), strict=True))):
            first = kink.operands[0]
            second = -first if kink.operation is op.ABSOLUTE else kink.operands[1]
            piece = substitute(piece, {kink: weight * first + (1 - weight) * second})
    return piece
