"""The best number of interventions."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arguments import whole_number
from ..errors import ModelError, SolveError
from ..maintenance.diagnostics import is_timeless
from ..maintenance.inputs import called
from ..maintenance.markov.formulas import Reader
from ..maintenance.plan import MOST_INTERVENTIONS, plans_in

if TYPE_CHECKING:
    from ..problem.problem import Problem
    from ..problem.result import Result

_PATIENCE = 2
_TIE = 1e-6


@dataclass(frozen=True, eq=False)
class BestNumber:
    """`objectives` holds each number that was tried, with None where no plan was found.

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
        made = called(problem, "the problem", interventions=count)
        if not hasattr(made, "solve"):
            raise ModelError(f"The function must return a Problem, not {made!r}.")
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
    is_rising = best > 0 and not has_fallen and not any(n > best for n in failures)
    always = is_rising and _is_endless(results[best])
    message = f"The best number of interventions is {best}."
    if always:
        message = (
            "More interventions always pay, since repairs renew, nothing changes with time and "
            f"the lifetime is free. Each gains less than the one before; "
            f"{best} give {objectives[best]:.7g}."
        )
    elif best == most:
        message = f"Every intervention up to {most} has paid. Raise 'most' to find the best number."
    doubtful = [n for n, error in failures.items() if error.result.status != "infeasible"]
    if doubtful:
        message += f" The solve failed for {', '.join(map(str, doubtful))}, which may be better."
    return BestNumber(best, always, message, objectives, results[best])


def _gain(new: Result, old: Result) -> float:
    rise = (new.objective - old.objective) / (max(abs(new.objective), abs(old.objective)) or 1.0)
    return rise if new.problem.maximize else -rise


def _is_endless(result: Result) -> bool:
    """Whether a repair can start the same story again, from whatever state."""
    sources, read = [plan.source for plan in plans_in(result)], Reader(result.state)
    renews = (np.all(read(source.terms.renewed[1:]) > 0) for source in sources)
    return bool(sources) and all(map(is_timeless, sources)) and all(renews)
