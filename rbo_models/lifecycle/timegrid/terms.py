"""The integrals and sums over age that a cycle of service asks for."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum

from ...algebra.expression import Expression
from ...algebra.state import State

OLDEST = 1e18
"""No age beyond this is looked at."""


COINCIDENT = 1e-7
"""A visit that is so near to the end of service, as a share of its length, does not take place."""


class Moment(Enum):
    START = "at age zero"
    VISITS = "at each visit of a schedule"
    END = "at the deadline"


@dataclass(frozen=True, eq=False)
class IntegralTerm:
    """The integral of `weight` with respect to `measure`, which are both formulas of time.

    If the measure is a `Moment`, the weight is summed over those moments.
    """

    weight: Expression
    measure: Expression | Moment


@dataclass(frozen=True, eq=False)
class Schedule:
    """Visits at the age `first` and then after every `period`.

    Each ends the cycle with the probability `chance`, though only after the `delay`, if there is
    one.
    """

    first: Expression
    period: Expression
    chance: Expression
    delay: Expression | None = None


@dataclass(frozen=True, eq=False)
class AgeRange:
    """The ages at which a lifetime must be accurate: up to a `horizon`, and given that it has
    `survived` an age.

    If failures are `counted`, their mean number matters also where it is far above one.
    """

    horizon: Expression | None = None
    survived: Expression | None = None
    counted: bool = False

    def expressions(self) -> list[Expression]:
        return [x for x in (self.horizon, self.survived) if x is not None]

    def values(self, state: State) -> tuple[float, float]:
        horizon = OLDEST if self.horizon is None else float(state.value(self.horizon))
        survived = 0.0 if self.survived is None else float(state.value(self.survived))
        return min(max(horizon, 1 / OLDEST), OLDEST), survived


ALL_AGES = AgeRange()
