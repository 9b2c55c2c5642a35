"""The best number of interventions."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arguments import whole_number
from ..errors import ModelError, SolveError
from ..maintenance.diagnostics import is_timeless
from ..maintenance.inputs import called
from ..maintenance.markov.formulas import FormulaReader
from ..maintenance.plan import MOST_INTERVENTIONS, plans_in
from ..problem.problem import Problem
from ..problem.result import Result

_PATIENCE = 2
_TIE = 1e-6


@dataclass(frozen=True, eq=False)
class BestNumber:
    """The best number of interventions. `objectives` holds each number that was tried, with None
    where no plan was found.

    If `more_always_pay`, there is no best number, and `interventions` is the last that counts.
    """

    interventions: int
    more_always_pay: bool
    message: str
    objectives: Mapping[int, float | None]
    result: Result = field(repr=False)

    def __str__(self) -> str:
        return self.message


def best_number_of_interventions(
    problem: Callable[[int], Problem], *, most: int = 12, **options: Any
) -> BestNumber:
    """Solves `problem(0)`, `problem(1)` and so on, until two in a row bring no gain.

    `options` go to `solve`.
    """
    most = whole_number(most, "The greatest number of interventions", 1, MOST_INTERVENTIONS)
    if not callable(problem):
        raise ModelError("Give a function that makes the problem from a number of interventions.")
    results: dict[int, Result] = {}
    failures: dict[int, SolveError] = {}
    best, has_fallen = None, False
    for count in range(most + 1):
        made = _made(problem, count)
        try:
            results[count] = made.solve(**options)
        except SolveError as error:
            failures[count] = error
        else:
            gain = 1.0 if best is None else _gain(results[count], results[best])
            if gain > _TIE:
                best, has_fallen = count, False
            has_fallen |= gain < -_TIE
        # With too few interventions the first may not pay, though a series of them does.
        if best is not None and count - max(best, 1) >= _PATIENCE:
            break
    if best is None:
        last = failures[most]
        raise SolveError(
            f"No number of interventions up to {most} gives a plan. {last}", last.result
        )

    objectives = {n: results[n].objective if n in results else None for n in range(count + 1)}
    is_rising = best > 0 and not has_fallen and max(failures, default=0) <= best
    always = is_rising and _is_endless(results[best])
    message = _message(best, most, results[best].objective, always) + _doubts(failures)
    return BestNumber(best, always, message, objectives, results[best])


def _made(problem: Callable[[int], Problem], count: int) -> Problem:
    made = called(problem, "the problem", interventions=count)
    if not isinstance(made, Problem):
        raise ModelError(f"The function must return a Problem, not {made!r}.")
    return made


def _message(best: int, most: int, objective: float, more_always_pay: bool) -> str:
    if more_always_pay:
        return (
            "More interventions always pay, since repairs renew, nothing changes with time and "
            "the lifetime is free. Each gains less than the one before; "
            f"{best} give {objective:.7g}."
        )
    if best == most:
        return f"Every intervention up to {most} has paid. Raise 'most' to find the best number."
    return f"The best number of interventions is {best}."


def _doubts(failures: Mapping[int, SolveError]) -> str:
    counts = [str(n) for n, error in failures.items() if error.result.status != "infeasible"]
    return f" The solve failed for {', '.join(counts)}, which may be better." if counts else ""


def _gain(new: Result, old: Result) -> float:
    rise = (new.objective - old.objective) / (max(abs(new.objective), abs(old.objective)) or 1.0)
    return rise if new.problem.maximize else -rise


def _is_endless(result: Result) -> bool:
    """Whether a repair can renew the structure from every state, so that its history repeats."""
    sources, read = [plan.source for plan in plans_in(result)], FormulaReader(result.state)
    renews = (np.all(read(source.terms.renewed[1:]) > 0) for source in sources)
    return bool(sources) and all(map(is_timeless, sources)) and all(renews)
