"""One problem, solved over a grid of parameter values."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ..algebra.expression import Expression, as_number
from ..algebra.variables import name_of
from ..errors import ModelError, SolveError
from ..problem.problem import Problem
from ..problem.result import Result
from .collect import collect
from .grid import Grid, Index
from .solving import check_arguments
from .study import Row, Study
from .tasks import Outcome, Task, failure

Output = Expression | Callable[[Result], float]

_BLANK = dict.fromkeys(["status", "objective", "solver", "iterations", "seconds", "message"])


def sweep(
    problem: Problem | Callable[..., Problem],
    values: Mapping[Any, Iterable[Any]],
    *,
    outputs: Mapping[str, Output] | None = None,
    solver: str = "auto",
    start: Mapping[Any, float] | None = None,
    warm_start: bool = True,
    executor: Any = None,
    progress: bool | None = None,
    csv: str | os.PathLike[str] | None = None,
    **limits: Any,
) -> Study:
    """Solve at every combination of `values`, which maps parameters or their names to lists.

    `problem` may be a function that returns one; its keywords can then be swept too. `outputs`
    adds columns: expressions, or functions of the result. A point that fails is a row with its
    status and no numbers. `csv` is a file that is kept up to date while the sweep runs. `limits`
    are further keywords of `Problem.solve`.
    """
    if not isinstance(outputs, Mapping | None):
        raise ModelError(
            f"The outputs need names, as in outputs={{'risk': mode.probability}}; got {outputs!r}."
        )
    if not isinstance(start, Mapping | Result | None):
        raise ModelError(f"The start must map designs to values, or be a result: {start!r}.")
    grid, outputs = Grid(values), dict(outputs or {})
    _check_outputs(outputs, grid)
    models = _Models(problem, grid, outputs, {} if start is None else start)
    arguments = {"solver": solver, **limits}
    check_arguments(arguments, models.first(), needed=True)

    def task(index: Index, before: _SweptProblem | None) -> Task:
        point = grid.point(index)
        label = {_column(name): value for name, value in point.items()}

        def following(solved: _SweptProblem | None) -> list[Task]:
            nearest = (solved or before) if warm_start else None
            return [task(follower, nearest) for follower in grid.followers(index)]

        try:
            model = models.at(point, before)
        except _CannotBuild as error:
            return Task(grid.place(index), label, partial(_give, error.row), following)
        changes = {name: value for name, value in point.items() if name not in model.keywords}
        return Task(grid.place(index), label, partial(_solve, model, changes, arguments), following)

    return collect(
        [task(grid.first, None)],
        grid.size,
        blank=_BLANK,
        swept=[_column(name) for name in grid.axes],
        executor=executor,
        progress=progress,
        csv=csv,
    )


@dataclass(frozen=True)
class _SweptProblem:
    """The objects that are pickled together, so that they still refer to the same variables
    afterwards.
    """

    problem: Problem
    outputs: Mapping[str, Output]
    keywords: Mapping[str, Any]
    start: Any = None


class _CannotBuild(Exception):
    def __init__(self, cause: Exception) -> None:
        self.row = failure(cause)


class _Models:
    """Builds a problem only where a keyword of its function changes."""

    def __init__(self, source: Any, grid: Grid, outputs: Mapping[str, Output], start: Any) -> None:
        if not isinstance(source, Problem) and not callable(source):
            raise ModelError(f"Sweep a Problem, or a function that returns one; got {source!r}.")
        self._source, self._grid, self._outputs, self._start = source, grid, outputs, start
        arguments = {} if isinstance(source, Problem) else inspect.signature(source).parameters
        self._keywords = [name for name, own in arguments.items() if own.kind != own.VAR_KEYWORD]
        self._last: _SweptProblem | None = None

    def first(self) -> Iterator[Problem]:
        with suppress(_CannotBuild):
            yield self.at(self._grid.point(self._grid.first), None).problem

    def at(self, point: Mapping[str, Any], before: _SweptProblem | None) -> _SweptProblem:
        keywords = {name: value for name, value in point.items() if name in self._keywords}
        if before is not None and _same(before.keywords, keywords):
            return before
        if self._last is None or not _same(self._last.keywords, keywords):
            self._last = _SweptProblem(self._build(keywords), self._outputs, keywords)
        start = self._start
        if before is not None:
            designs = self._last.problem.designs
            start = {
                name: min(max(value, designs[name].lower), designs[name].upper)
                for name, value in before.start.design.items()
                if name in designs
            }
        return replace(self._last, start=start)

    def _build(self, keywords: Mapping[str, Any]) -> Problem:
        problem = self._source
        if not isinstance(problem, Problem):
            try:
                problem = problem(**keywords)
            except Exception as error:
                if not keywords:
                    raise
                raise _CannotBuild(error) from None
        if not isinstance(problem, Problem):
            raise ModelError(f"The function to sweep must return a Problem, not {problem!r}.")
        if self._last is None:  # Later on, a mismatch must not cost the finished rows.
            self._check(problem, keywords)
        return problem

    def _check(self, problem: Problem, keywords: Mapping[str, Any]) -> None:
        for key in self._start if isinstance(self._start, Mapping) else ():
            if name_of(key) not in problem.designs:
                known = ", ".join(problem.designs)
                raise ModelError(f"The start names '{key}', but the designs are: {known}.")
        for name, axis in self._grid.axes.items():
            if name in keywords:
                continue
            if name not in problem.parameters:
                known = ", ".join(dict.fromkeys([*self._keywords, *problem.parameters]))
                choices = f"Choose from: {known}." if known else "Make it an rbo.Parameter."
                raise ModelError(f"The problem has no parameter '{name}' to sweep. {choices}")
            for value in axis:
                as_number(value, f"a value of the swept parameter '{name}'")


def _same(first: Mapping[str, Any], second: Mapping[str, Any]) -> bool:
    """Whether two swept values are the same.

    They may be arrays or expressions, for which == is no test.
    """
    return all(
        value is second[name] or (isinstance(value, float | int | str) and value == second[name])
        for name, value in first.items()
    )


def _give(row: Row) -> Outcome:
    return row, None


def _solve(
    model: _SweptProblem, changes: Mapping[str, float], arguments: Mapping[str, Any]
) -> Outcome:
    with _changed(model.problem, changes):
        try:
            result = model.problem.solve(start=model.start, **arguments)
        except SolveError as error:
            return _effort(error.result) | failure(error), None
        read, complaints = _read(model.outputs, result)
        row = {
            "status": result.status,
            "objective": result.objective,
            **_prefixed("design", result.design),
            **read,
            **_prefixed("beta", result.betas),
            **_prefixed("breakdown", result.breakdown),
            **_prefixed("sensitivity", result.sensitivities),
            **_effort(result),
            "message": " ".join([*complaints, *result.notes]),
        }
    return row, replace(model, start=result)


@contextmanager
def _changed(problem: Problem, changes: Mapping[str, float]) -> Iterator[None]:
    for name in changes.keys() - problem.parameters.keys():
        raise ModelError(f"At this point, the problem has no parameter '{name}'.")
    saved = {name: problem.parameters[name].value for name in changes}
    try:
        for name, value in changes.items():
            problem.parameters[name].value = value
        yield
    finally:
        for name, value in saved.items():
            problem.parameters[name].value = value


def _read(outputs: Mapping[str, Output], result: Result) -> tuple[Row, list[str]]:
    """The value of an output. One that cannot be read does not cost the row its optimum."""
    read, complaints = dict.fromkeys(outputs), []
    for name, output in outputs.items():
        try:
            read[name] = float(result[output] if isinstance(output, Expression) else output(result))
        except Exception as error:  # A user's function may raise anything.
            complaints.append(f"No value for '{name}': {failure(error)['message']}")
    return read, complaints


def _effort(result: Result) -> Row:
    return {"solver": result.solver, "iterations": result.iterations, "seconds": result.seconds}


def _prefixed(prefix: str, values: Mapping[str, float]) -> Row:
    return {f"{prefix}.{name}": value for name, value in values.items()}


def _is_taken(name: str) -> bool:
    return name in _BLANK or name.startswith(("design.", "beta.", "breakdown.", "sensitivity."))


def _column(name: str) -> str:
    return f"parameter.{name}" if _is_taken(name) else name


def _check_outputs(outputs: Mapping[str, Output], grid: Grid) -> None:
    for name, output in outputs.items():
        if not isinstance(name, str) or _is_taken(name) or name in map(_column, grid.axes):
            raise ModelError(f"The output {name!r} needs a name that no other column has.")
        if not isinstance(output, Expression) and not callable(output):
            raise ModelError(
                f"The output '{name}' must be an expression, or a function of the result; "
                f"got {output!r}."
            )
