"""Limit states, and their first-order reliability as expressions."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import casadi

from ...algebra.checkpoint import checkpoint
from ...algebra.expression import ZERO, Expression, as_expression, as_name, is_formula, walk
from ...algebra.functions import normal_cdf
from ...algebra.implicit import Quantity, Source
from ...algebra.program import Program
from ...algebra.state import State
from ...algebra.variables import UVariable
from ...errors import ModelError
from ...stochastic.processes import Process
from ...stochastic.variable import RandomVariable
from .analysis import Analysis, analyze
from .beta_points import BetaPoints
from .function.surface import Surface
from .measures import FailureProbability
from .operators import EventOperators

MOST_VARIABLES = 500


class LimitState(EventOperators):
    """A way to fail: where `g`, a formula of random variables, is zero or less.

    `beta` and `probability` are first-order (FORM) values, and are expressions: use them in any
    objective or constraint.
    """

    is_auxiliary = False

    def __init__(self, name: str, g: Expression) -> None:
        self.name = as_name(name, "limit state")
        if getattr(g, "ndim", 0):
            raise ModelError(
                f"Limit state '{name}' needs one expression, not an array. Make one limit state "
                "for each entry, each with a name of its own."
            )
        if not isinstance(g, Expression):
            raise ModelError(
                f"Limit state '{name}' needs an expression such as resistance - load, which "
                f"fails at zero or less; got '{g}'. Wrap a Python function in rbo.BlackBox."
            )
        self.g = as_expression(g)
        nodes = walk([g], is_formula)
        self.u_variables = tuple(node for node in nodes if isinstance(node, UVariable))
        by_u_variable = {
            node.u_variable: node for node in nodes if isinstance(node, RandomVariable)
        }
        self.variables = tuple(by_u_variable.values())
        if not self.u_variables:
            raise ModelError(
                f"Limit state '{name}' holds no random variable. Write it as an ordinary "
                "constraint, or make one of its inputs random."
            )
        if len(self.u_variables) > MOST_VARIABLES:
            raise ModelError(
                f"Limit state '{name}' has {len(self.u_variables)} random variables, and the limit "
                f"is {MOST_VARIABLES}. Combine variables, or fix those that matter least."
            )
        self.source = BetaPoint(self)
        self._surfaces: dict[frozenset[Any], Surface] = {}
        self._alphas: dict[Any, Expression] = {}

    @cached_property
    def beta(self) -> Expression:
        """The signed reliability index: negative if the medians of the variables fail."""
        # It is recognized by its identity, so two threads must get the same object.
        return vars(self).setdefault("beta", FirstOrderIndex(self.source))

    @cached_property
    def probability(self) -> Expression:
        """The failure probability that belongs to `beta`."""
        return FailureProbability(normal_cdf(-self.beta), f"{self.name}.probability", self.name)

    def alpha(self, variable: Any) -> Expression:
        """A variable's share u / beta of the design point: positive for a load."""
        own = variable.variable if isinstance(variable, Process) else variable
        u_variable = own.u_variable if isinstance(own, RandomVariable) else own
        if not isinstance(u_variable, UVariable):
            raise ModelError(f"'{variable}' is not a random variable, so it has no alpha.")
        if u_variable not in self._alphas:
            places = [index for index, own in enumerate(self.u_variables) if own is u_variable]
            self._alphas.setdefault(
                u_variable, FirstOrderAlpha(self.source, places[0]) if places else ZERO
            )
        return self._alphas[u_variable]

    def analyze(self, design: Mapping[Any, float] | None = None) -> Analysis:
        """FORM at a design (name to value), with no optimization."""
        return analyze(self, State.at([self.source], design))

    def surface(self, held: frozenset[Any] = frozenset()) -> Surface:
        if held not in self._surfaces:
            checkpoint()
            self._surfaces.setdefault(held, Surface(self.g, held))
        return self._surfaces[held]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_surfaces": {}}

    def __repr__(self) -> str:
        return f"LimitState({self.name!r}, {self.g})"


class AuxiliaryLimitState(LimitState):
    """One that the library derives from the user's. Its index is only a step towards another."""

    is_auxiliary = True


class BetaPoint(Source[BetaPoints]):
    """The design point of a limit state, as a node of the model."""

    def __init__(self, limit_state: LimitState) -> None:
        self.limit_state = limit_state
        self.name = limit_state.name
        self.operands = (limit_state.g,)

    def begin(self) -> BetaPoints:
        return BetaPoints(self.limit_state)


class FirstOrderMeasure(Quantity):
    """A number that is read from the design point of a limit state."""

    def __init__(self, source: BetaPoint, label: str) -> None:
        self.source, self.name, self.operands = source, f"{source.name}.{label}", (source,)

    @property
    def limit_state(self) -> LimitState:
        return self.source.limit_state


class FirstOrderIndex(FirstOrderMeasure):
    def __init__(self, source: BetaPoint) -> None:
        super().__init__(source, "beta")

    def symbolic(self, program: Program) -> casadi.SX:
        return program.part(self.source).beta

    def compute(self, state: State) -> float:
        return float(state.implicit(self.source).true_beta[0])


class FirstOrderAlpha(FirstOrderMeasure):
    def __init__(self, source: BetaPoint, place: int) -> None:
        self.place, self.u_variable = place, source.limit_state.u_variables[place]
        super().__init__(source, f"alpha({self.u_variable.name})")

    def symbolic(self, program: Program) -> casadi.SX:
        return program.part(self.source).alphas[self.place]

    def compute(self, state: State) -> float:
        return float(state.implicit(self.source).alphas[0, self.place])
