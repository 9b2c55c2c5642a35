"""The leaves of an expression: designs, parameters and time."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from ..errors import ModelError
from .expression import Alias, Constant, Expression, as_name, as_number

if TYPE_CHECKING:
    from .program import Program
    from .state import State

_CREATED = itertools.count()


class Input(Expression):
    """A named number that is the same for every realization of the random variables."""

    name: str

    def symbolic(self, program: Program) -> Any:
        return program.symbol(self)

    def compute(self, state: State) -> float:
        return state.values[self]


class Design(Input):
    """A number that the optimizer chooses. Bounds also give it its scale, so state them."""

    def __init__(
        self,
        name: str,
        lower: float | None = None,
        upper: float | None = None,
        start: float | None = None,
    ) -> None:
        self.name = as_name(name, "design")
        self.order = next(_CREATED)  # results list the designs as the user wrote them
        self.lower = low = _bound(lower, -math.inf, name)
        self.upper = high = _bound(upper, math.inf, name)
        if low > high:
            raise ModelError(
                f"Design '{name}' has its lower bound {low:g} above its upper bound {high:g}. "
                "Swap them."
            )
        self.start = None if start is None else as_number(start, f"the start of design '{name}'")
        if self.start is not None and not low <= self.start <= high:
            raise ModelError(
                f"Design '{name}' starts at {self.start:g}, outside its bounds "
                f"[{low:g}, {high:g}]. Move the start, or leave it out."
            )

    @property
    def centre(self) -> float:
        """A value well inside the bounds."""
        low, high = self.lower, self.upper
        if math.isfinite(low) and math.isfinite(high):
            spans_decades = low > 0 and high > 1e3 * low
            return math.sqrt(low) * math.sqrt(high) if spans_decades else (low + high) / 2
        if math.isfinite(low):
            return low + (abs(low) or 1.0)
        if math.isfinite(high):
            return high - (abs(high) or 1.0)
        return 1.0

    @property
    def default_start(self) -> float:
        return self.centre if self.start is None else self.start


def _bound(value: Any, missing: float, name: str) -> float:
    if value is None or (isinstance(value, float) and value == missing):
        return missing
    if isinstance(value, Expression):
        raise ModelError(
            f"The bounds of design '{name}' must be numbers, not '{value}'. "
            "Write that bound as a constraint."
        )
    return as_number(value, f"a bound of design '{name}'")


class Parameter(Input):
    """A number that can be changed between solves without building the program again."""

    def __init__(self, name: str, value: float) -> None:
        self.name = as_name(name, "parameter")
        self.value = value

    @property
    def value(self) -> float:
        return self._value

    @value.setter
    def value(self, value: float) -> None:
        self._value = as_number(value, f"the value of parameter '{self.name}'")


class BoundVariable(Expression):
    """A variable that has a value only inside an integral or a search, such as time or a random
    variable.
    """

    name: str

    def refuse(self) -> NoReturn:
        raise NotImplementedError

    def symbolic(self, program: Program) -> NoReturn:
        self.refuse()

    def compute(self, state: State) -> NoReturn:
        self.refuse()


class UVariable(BoundVariable):
    """A coordinate of standard normal space (u-space). Random variables are formulas of these."""

    def __init__(self, name: str) -> None:
        self.name = name

    def refuse(self) -> NoReturn:
        raise ModelError(
            f"The random variable '{self.name}' has no single value, so it cannot stand in an "
            "objective, a constraint or a cost. Put it in a LimitState and use .beta or "
            ".probability, take rbo.expectation, or use its .mean."
        )


class _Time(BoundVariable):
    name = "time"

    def refuse(self) -> NoReturn:
        raise ModelError(
            "'time' has no single value here, and nor has 'calendar_time'. Use them in the limit "
            "state of a lifetime, or in a benefit or loss that varies with time."
        )

    def __reduce__(self) -> str:
        return "time"


time = _Time()
"""The age of the structure."""


class _ConstructionDate(Constant):
    """When the structure was new. It is zero, except where a life cycle replaces it."""

    def __reduce__(self) -> str:
        return "construction_date"


class CalendarTime(Alias):
    """The time since today, which a renewal does not set back."""


construction_date = _ConstructionDate(0.0)
calendar_time = CalendarTime(construction_date + time, "calendar_time")


def name_of(key: Any) -> Any:
    """Users may key values by a design or a parameter, or by its name."""
    return key.name if isinstance(key, Input) else key


def bounds_of(designs: Sequence[Design]) -> tuple[np.ndarray, np.ndarray]:
    return np.array([x.lower for x in designs]), np.array([x.upper for x in designs])
