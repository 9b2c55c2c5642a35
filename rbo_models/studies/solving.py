"""A trial of a solver on a tiny problem, before a study spends its time."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cache
from typing import Any

from ..algebra.variables import Design
from ..errors import ModelError, SolveError
from ..problem.problem import Problem
from ..reliability.form.limit_state import LimitState
from ..stochastic.bounded_below import Lognormal

_KEYWORDS = ("solver", "options", "starts", "max_iterations", "time_limit", "callback", "verbose")


def check_arguments(
    arguments: Mapping[str, Any], problems: Iterable[Problem], needed: bool
) -> None:
    """Refuse keywords of `Problem.solve` that would fail in every row.

    `problems` are looked at only for a solver that not every problem offers. A solver that is
    not installed is refused only if it is `needed`.
    """
    for name in arguments.keys() - set(_KEYWORDS):
        raise ModelError(f"A study takes no keyword {name!r}. For solves: {', '.join(_KEYWORDS)}.")
    solver, quiet = arguments["solver"], {"callback": None, "verbose": False}
    if not isinstance(solver, str):
        raise ModelError(f"Give the name of one solver, such as 'ipopt', not {solver!r}.")
    if is_general(solver) and (needed or warm_up(solver)):
        _try({**arguments, **quiet})
        return
    _try({**arguments, **quiet, "solver": "auto", "options": None})
    if is_general(solver):
        return
    names: dict[str, None] = dict.fromkeys(_tiny().solver_names)
    for problem in problems:
        names |= dict.fromkeys(problem.solver_names)
        if solver in names:
            return
    raise ModelError(f"Unknown solver {solver!r}. Choose one of {', '.join(names)}, or pyomo:NAME.")


def is_general(solver: str) -> bool:
    return solver.startswith("pyomo:") or solver in _tiny().solver_names


@cache
def warm_up(solver: str) -> bool:
    """Load the solver's libraries, so that no row pays for that. False if it is not installed."""
    try:
        _try({"solver": solver if is_general(solver) else "auto"})
    except ModelError:
        return False
    return True


def _try(arguments: Mapping[str, Any]) -> None:
    with suppress(SolveError):
        _tiny().solve(**arguments)


def _tiny() -> Problem:
    strength = Design("strength", lower=1, upper=9)
    failure = LimitState("failure", strength - Lognormal("load", mean=1, std=0.2))
    return Problem(minimize=strength, subject_to=[failure.beta >= 3])
