"""The one class for every kind of problem."""

from __future__ import annotations

import math
import os
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

from ..algebra.expression import Constraint, Expression, Operand, as_expression, as_number
from ..algebra.variables import Design, Parameter
from ..arguments import whole_number
from ..cautions import warn_of_cautions
from ..deadline import OutOfTime, deadline_in
from ..errors import ModelError, SolveError
from ..reliability.black_box.function import in_mode
from ..scope import Scope
from ..solvers.nlp import Progress, Settings, SolverSetupError
from .export_point import export_point
from .flatten import flatten
from .formulation.model import Model
from .loop import driver
from .loop.analyzer import TOLERANCE, Analyzer
from .loop.methods import portfolio
from .loop.outcome import Outcome
from .loop.search import Search
from .loop.starts import Start
from .loop.surrogates import checked_by_runs, confirmed, default_starts
from .result import Result, result_of, unanalysed_result

if TYPE_CHECKING:
    from ..export.casadi_program import CasadiProgram
    from ..export.program import FlatProgram

MOST_STARTS = 1000
_WINDING_UP = 0.5  # seconds after the time limit in which the last design may still be verified


class Problem:
    """An objective to `minimize` or to `maximize`, and the constraints it is `subject_to`."""

    def __init__(
        self,
        *,
        minimize: Operand | None = None,
        maximize: Operand | None = None,
        subject_to: Iterable[Any] | Constraint = (),
    ) -> None:
        if (minimize is None) == (maximize is None):
            raise ModelError("A problem has one objective. Give either minimize= or maximize=.")
        objective = as_expression(maximize if minimize is None else minimize, "the objective")
        self._model = Model(objective, minimize is None, tuple(_constraints(subject_to)))
        self._lock = threading.RLock()
        self._last: tuple[str, Start] | None = None
        self._exported: tuple[list[float], Outcome] | None = None

    @property
    def objective(self) -> Expression:
        return self._model.objective

    @property
    def maximize(self) -> bool:
        return self._model.maximize

    @property
    def constraints(self) -> tuple[Constraint, ...]:
        return tuple(self._model.constraints)

    @property
    def designs(self) -> dict[str, Design]:
        return {design.name: design for design in self._model.designs}

    @property
    def parameters(self) -> dict[str, Parameter]:
        return {parameter.name: parameter for parameter in self._model.parameters}

    @property
    def solver_names(self) -> tuple[str, ...]:
        """The solvers that this problem takes, besides pyomo:NAME."""
        return self._model.solver_names

    def solve(
        self,
        solver: str = "auto",
        *,
        start: Mapping[Any, float] | Result | None = None,
        options: Mapping[str, Any] | None = None,
        starts: int | None = None,
        max_iterations: int = 300,
        time_limit: float | None = None,
        callback: Callable[[Progress], object] | None = None,
        verbose: bool = False,
    ) -> Result:
        """The verified optimum, or a SolveError that carries the best design reached.

        `options` are the solver's own. `max_iterations` holds for each run of a solver, and
        `time_limit`, in seconds, for all of them together. After a change of parameters, the
        solve sets out from the last optimum unless `start` is given.

        By default, the box of the designs is screened, and each start that promises another
        optimum is tried. `starts` sets the number of starts instead, the first one included.
        """
        settings = _settings(options, max_iterations, time_limit, callback, verbose)
        wanted = None if starts is None else whole_number(starts, "starts", 1, MOST_STARTS)
        with self._lock, Scope().entered():
            return _verified(_in_users_terms(lambda: self._solve(solver, start, settings, wanted)))

    def _solve(self, solver: str, start: Any, settings: Settings, wanted: int | None) -> Result:
        began = time.perf_counter()
        analyzer, starts = Analyzer(self._model, settings), self._starts(solver, start)
        try:
            with deadline_in(analyzer.time_left + _WINDING_UP):
                search, outcome = self._answer(solver, starts, analyzer, wanted)
        except OutOfTime:
            state = analyzer.last_examined or starts[0].state
            return unanalysed_result(self, analyzer, state, solver, time.perf_counter() - began)
        used = outcome.attempt.solver if solver == "auto" else solver
        result = result_of(search, outcome, used, time.perf_counter() - began)
        if outcome.is_optimal:
            last = Start("the last optimum", outcome.verification.state, result._multipliers)
            self._last = solver, last
        return result

    def _answer(
        self, solver: str, starts: list[Start], analyzer: Analyzer, wanted: int | None
    ) -> tuple[Search, Outcome]:
        searches: list[Search] = []

        def solve(own: list[Start]) -> Outcome:
            count = wanted or default_starts(self._model)
            searches.append(search := self._search(solver, own, analyzer, count))
            if solver in self._model.searchers:
                found = driver.searched_start(search, solver, search.starts[0])
                search.starts = [found, *search.starts[1:]]
            return driver.solve(search)

        outcome, notes = confirmed(analyzer, starts, solve)
        searches[-1].notes += notes
        return searches[-1], outcome

    def _search(
        self, solver: str, starts: list[Start], analyzer: Analyzer, wanted: int | None = None
    ) -> Search:
        model, settings = self._model, analyzer.settings
        if solver != "auto" or settings.options:
            # The user has chosen how to solve, so Newton's method does not go first.
            starts = [own._replace(multipliers=None) for own in starts]
        methods = portfolio(solver, model, settings.options)
        return Search(self, analyzer, methods, starts, wanted)

    def _starts(self, solver: str, start: Any) -> list[Start]:
        model = self._model
        default = model.begin()
        given = {parameter: default.values[parameter] for parameter in model.parameters}
        if isinstance(start, Result) and start.problem is self:
            return [Start("the given result", start.state.copy(given), start._multipliers)]
        if start is not None:
            values = start.design if isinstance(start, Result) else start
            if not isinstance(values, Mapping):
                raise ModelError(
                    f"The start must map designs to values, or be a result: {start!r}."
                )
            for design, value in model.named(values).items():
                number = as_number(value, f"the start of design '{design.name}'")
                if not design.lower <= number <= design.upper:
                    raise ModelError(
                        f"Design '{design.name}' starts at {number:g}, outside its bounds "
                        f"[{design.lower:g}, {design.upper:g}]. Move the start, or leave it out."
                    )
                default.values[design] = number
            return [Start("the given start", default)]
        starts = [Start("the default start", default)]
        if self._last is not None and self._last[0] == solver:
            last = self._last[1]
            if any(last.state.values[parameter] != value for parameter, value in given.items()):
                starts.insert(0, last._replace(state=last.state.copy(given)))
        return starts

    def to_casadi(self) -> CasadiProgram:
        """The program in CasADi's terms, starting at the verified optimum."""
        from ..export.casadi_program import to_casadi

        return to_casadi(self._flat())

    def to_pyomo(self) -> Any:
        """The program as a Pyomo ConcreteModel, starting at the verified optimum."""
        from ..export.pyomo_model import to_pyomo

        return to_pyomo(self._flat())

    def write_nl(self, path: str | os.PathLike[str]) -> tuple[str, ...]:
        """Write FILE.nl, FILE.row and FILE.col. Returns what the file holds at fixed values."""
        from ..export.nl import nl_paths, write_nl
        from ..files import check_writable

        for file in nl_paths(path):
            check_writable(file)
        write_nl(flat := self._flat(), path)
        return tuple(flat.frozen)

    def read_sol(self, path: str | os.PathLike[str]) -> Result:
        """Another solver's solution of the NL file, verified as one of our own would be."""
        from ..files import as_path
        from .external import verify_solution

        began, path = time.perf_counter(), as_path(path)
        with self._lock, Scope().entered():
            model, exported, flat = self._model, self._export_point(), self._flat()
            # Other solvers stop at their own tolerances, which are seldom as tight as ours.
            analyzer = Analyzer(model, Settings(), 10 * TOLERANCE)
            search = Search(self, analyzer, portfolio("auto", model, {}), ())
            with in_mode(keeps_surrogates=True):
                outcome = verify_solution(search, exported, flat, path)
                outcome = checked_by_runs(search, outcome)
            return _verified(result_of(search, outcome, "external", time.perf_counter() - began))

    def _flat(self) -> FlatProgram:
        with self._lock:
            outcome = self._export_point()
            if not outcome.is_optimal:
                warnings.warn(
                    "The exported program is built at a design that is not a verified optimum. "
                    + outcome.attempt.message,
                    stacklevel=3,
                )
            return flatten(outcome.verification)

    def _export_point(self) -> Outcome:
        """The optimum at which the problem is exported.

        It is always found from the default start, so that another process can read the solution.
        """
        model = self._model
        model.refuse_black_boxes()
        if self._exported is None or self._exported[0] != self._data():
            start = model.begin()
            with Scope().entered():
                if model.surrogates:  # runs must first confirm them at the optimum
                    starts, analyzer = (
                        [Start("the default start", start)],
                        Analyzer(model, Settings()),
                    )
                    found = self._answer("auto", starts, analyzer, None)[1].verification.state
                    start = model.moved(model.begin(), model.design_of(found))
                    model.refuse_black_boxes()
                    model.forget_programs()
                with in_mode(keeps_surrogates=True):
                    self._exported = self._data(), export_point(self, model, start)
        return self._exported[1]

    def _data(self) -> list[float]:
        """All that can change between two exports."""
        fits = [x.surrogate.fits for x in self._model.surrogates if x.surrogate]
        return [*(parameter.value for parameter in self._model.parameters), *fits]

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (self.objective, self.maximize, self.constraints)

    def __repr__(self) -> str:
        sense = "maximize" if self.maximize else "minimize"
        return f"Problem({sense}={self.objective}, {len(self.constraints)} constraints)"


def _restored(objective: Expression, maximize: bool, constraints: Any) -> Problem:
    return Problem(**{"maximize" if maximize else "minimize": objective}, subject_to=constraints)


class _CallbackError(BaseException):
    """Carries an error of the user's callback past the handlers that would recover from it."""


def _stopping(callback: Callable[[Progress], object]) -> Callable[[Progress], object]:
    def call(progress: Progress) -> object:
        try:
            return callback(progress)
        except Exception as error:
            raise _CallbackError(error) from None

    return call


def _in_users_terms(solve: Callable[[], Result]) -> Result:
    try:
        return solve()
    except SolverSetupError as error:
        raise ModelError(f"{str(error)[:1].upper()}{str(error)[1:]}") from None
    except _CallbackError as carrier:
        raise carrier.args[0] from carrier.args[0].__cause__


def _verified(result: Result) -> Result:
    warn_of_cautions(result.notes)
    if result.status != "optimal":
        raise SolveError(f"No verified optimum ({result.status}). {result.message}", result)
    return result


def _constraints(given: Any) -> list[Constraint]:
    """The constraints as one flat list."""
    if isinstance(given, Constraint):
        return [given]
    if isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping):
        return [constraint for entry in given for constraint in _constraints(entry)]
    raise ModelError(
        f"'{given}' is not a constraint. Compare an expression with <=, >= or ==, as in "
        "limit_state.beta >= 3.8; a comparison of two plain numbers constrains nothing."
    )


def _settings(
    options: Any, max_iterations: Any, time_limit: Any, callback: Any, verbose: bool
) -> Settings:
    max_iterations = whole_number(max_iterations, "max_iterations", 1, math.inf)
    if time_limit == math.inf:
        time_limit = None
    if time_limit is not None and as_number(time_limit, "the time_limit") <= 0:
        raise ModelError(f"time_limit must be a positive number of seconds, not {time_limit!r}.")
    if options is not None and not isinstance(options, Mapping):
        raise ModelError(f"options must map the solver's option names to values, not {options!r}.")
    if callback is not None and not callable(callback):
        raise ModelError(f"callback must be a function of one argument, not {callback!r}.")
    callback = None if callback is None else _stopping(callback)
    return Settings(max_iterations, time_limit, callback, dict(options or {}), bool(verbose))
