"""Checks of the options of the solvers that would not check them themselves."""

from __future__ import annotations

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

from .nlp import SolverSetupError


def with_defaults(
    solver: str, given: Mapping[str, Any], defaults: Mapping[str, Any]
) -> dict[str, Any]:
    for name in given:
        if name not in defaults:
            raise SolverSetupError(
                f"the solver {solver!r} has no option {name!r}. It has: {', '.join(defaults)}."
            )
    return {**defaults, **given}


def positive(solver: str, options: Mapping[str, Any], name: str) -> float:
    value = options[name]
    if not (isinstance(value, Real) and 0 < float(value) < math.inf):
        raise SolverSetupError(
            f"the option {name!r} of the solver {solver!r} must be a positive number, "
            f"not {value!r}."
        )
    return float(value)
