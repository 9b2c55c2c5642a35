"""Several solvers on several problems."""

from __future__ import annotations

import copy
import itertools
import os
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from numbers import Integral
from typing import Any

from ..algebra.expression import as_number
from ..errors import ModelError, SolveError
from ..problem.loop.starts import scattered
from ..problem.problem import Problem
from .collect import check_size, collect
from .solving import check_arguments, warm_up
from .study import Row, Study
from .tasks import Outcome, Task, failure

SOLVERS = ("ipopt", "joint5", "slsqp", "nested", "sora")

Source = Problem | Callable[[], Problem]

_BLANK = dict.fromkeys(
    ["status", "objective", "reference", "error", "iterations", "evaluations", "seconds", "message"]
)


def compare(
    problems: Mapping[str, Source] | Source,
    solvers: Iterable[str] | Mapping[str, Mapping[str, Any]] = SOLVERS,
    *,
    references: Mapping[str, float] | None = None,
    starts: int = 1,
    seed: int = 0,
    executor: Any = None,
    progress: bool | None = None,
    csv: str | os.PathLike[str] | None = None,
    **limits: Any,
) -> Study:
    """A row for each problem, solver and start. A solver that fails is a row like any other.

    `problems` maps names to problems, or to functions that return one. `solvers` lists names,
    or maps labels to keywords of `Problem.solve`. The first start is the problem's own, and
    the others are random designs, the same for each solver. `references` are known objectives.
    `csv` is a file that is kept up to date. `limits` are further keywords of `Problem.solve`.
    """
    sources = _sources(problems)
    entrants = _entrants(solvers, limits, sources)
    known = _references({} if references is None else references, sources)
    for name, count, least in [("starts", starts, 1), ("seed", seed, 0)]:
        if not isinstance(count, Integral) or count < least:
            raise ModelError(f"'{name}' must be a whole number of {least} or more, not {count!r}.")
    if starts > 1:  # Each row shows where its own start leads, so no solve adds others.
        entrants = {label: {"starts": 1, **given} for label, given in entrants.items()}
    total = len(sources) * len(entrants) * starts
    check_size(total)
    designs = [
        None,
        *(partial(_random_design, index, starts - 1, seed) for index in range(starts - 1)),
    ]
    tasks = [
        Task(
            place,
            {"case": case, "solver": label, "start": start},
            partial(_run, sources[case], entrants[label], designs[start], known.get(case)),
        )
        for place, (case, label, start) in enumerate(
            itertools.product(sources, entrants, range(starts))
        )
    ]
    return collect(tasks, total, blank=_BLANK, executor=executor, progress=progress, csv=csv)


def _run(
    source: Source,
    arguments: Mapping[str, Any],
    start: Callable[[Problem], Any] | None,
    reference: float | None,
) -> Outcome:
    warm_up(arguments["solver"])
    row: Row = _BLANK | {"reference": reference}
    began = time.perf_counter()
    try:
        problem = _built(source)
        design = start(problem) if start else None
        began = time.perf_counter()
        result = problem.solve(start=design, **arguments)
    except SolveError as error:
        result = error.result
        row |= failure(error)
    except Exception as error:
        return row | failure(error) | {"seconds": time.perf_counter() - began}, None
    else:
        row |= {"status": result.status, "objective": result.objective, "message": ""}
        if reference is not None:
            row["error"] = abs(result.objective - reference) / (abs(reference) or 1.0)
    effort = {"iterations": result.iterations, "evaluations": result.evaluations}
    return row | effort | {"seconds": time.perf_counter() - began}, None


def _random_design(index: int, count: int, seed: int, problem: Problem) -> dict[str, float]:
    values = scattered(list(problem.designs.values()), count, seed)[index]
    return dict(zip(problem.designs, values.tolist(), strict=True))


def _built(source: Source) -> Problem:
    """A fresh copy of the problem.

    It has no program yet, so no solver gains from the one before it.
    """
    problem = copy.deepcopy(source) if isinstance(source, Problem) else source()
    if not isinstance(problem, Problem):
        raise ModelError(f"The function must return a Problem, not {problem!r}.")
    return problem


def _buildable(sources: Iterable[Source]) -> Iterator[Problem]:
    for source in sources:
        try:
            problem = _built(source)
        except Exception:  # Its rows will say why.
            continue
        yield problem


def _sources(problems: Any) -> dict[str, Source]:
    sources = dict(problems) if isinstance(problems, Mapping) else {"problem": problems}
    if not sources or not all(isinstance(x, Problem) or callable(x) for x in sources.values()):
        raise ModelError(
            "A comparison needs problems by name, as in {'column': problem}, or functions that "
            f"return them; got {problems!r}."
        )
    return sources


def _entrants(
    solvers: Any, limits: Mapping[str, Any], sources: Mapping[str, Source]
) -> dict[str, dict[str, Any]]:
    if not isinstance(solvers, Mapping):
        is_list = isinstance(solvers, Iterable) and not isinstance(solvers, str)
        solvers = {str(name): {} for name in (solvers if is_list else [solvers])}
    if not solvers:
        raise ModelError(f"A comparison needs one or more solvers, such as {list(SOLVERS)}.")
    entrants = {}
    for label, arguments in solvers.items():
        if not isinstance(arguments, Mapping):
            raise ModelError(
                f"The solver {label!r} needs keywords of Problem.solve, as in "
                f"{{'solver': 'joint5', 'options': {{'hessian': 'frozen'}}}}; got {arguments!r}."
            )
        entrants[label] = {"solver": label, **limits, **arguments}
        check_arguments(entrants[label], _buildable(sources.values()), needed=False)
    return entrants


def _references(given: Mapping[str, float], sources: Mapping[str, Source]) -> dict[str, float]:
    if not isinstance(given, Mapping):
        raise ModelError(f"The references must map problems' names to objectives; got {given!r}.")
    for name in given:
        if name not in sources:
            raise ModelError(
                f"There is a reference for {name!r}, but the problems are {list(sources)}."
            )
    return {name: as_number(value, f"the reference of '{name}'") for name, value in given.items()}
