"""The verification of a solution that another solver has found for an exported NL file."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

import numpy as np

from ..errors import ModelError
from ..export.nl import SolutionFile
from ..export.program import FlatProgram
from .formulation.linearization import Linearization
from .formulation.model import Model
from .loop.attempt import assess
from .loop.outcome import Outcome, Status
from .loop.plateaus import gains_off_plateau, judged_on_plateau
from .loop.sampling_noise import sampling_errors
from .loop.search import Search

# Solvers relax a bound by an absolute amount, by a share of it, or by a share of the design's size.
_OF_BOUND, _OF_SIZE = 1e-6, 1e-4


def verify_solution(search: Search, exported: Outcome, flat: FlatProgram, path: Path) -> Outcome:
    """The outcome of a stored solution. `flat` is the program at the design that was `exported`."""
    outcome = search.best = _read_sampled(search, exported, SolutionFile(flat, path), path)
    if not exported.is_optimal:  # the problem may have no best design at all
        outcome = judged_on_plateau(search, outcome)
    is_beaten = exported.verification.is_admissible and outcome.is_clearly_above(exported.cost)
    if outcome.is_optimal and is_beaten:
        values = [x.verification.values.objective for x in (outcome, exported)]
        comparison = "Its objective is {:.7g}, and a solve reaches {:.7g}.".format(*values)
        if reason := _why_no_optimum(search, outcome, exported):
            outcome = outcome.restated(
                Status.UNVERIFIED, f"The solution is no optimum, since {reason}. {comparison}"
            )
        else:
            search.notes.append(
                "The solution meets the Kuhn-Tucker conditions, but is not the best design. "
                + comparison
            )
    return search.record(outcome)


def _why_no_optimum(search: Search, outcome: Outcome, better: Outcome) -> str | None:
    """A local optimum stands, but the Kuhn-Tucker conditions hold at other points too."""
    optimality = outcome.verification.optimality
    if optimality is not None and optimality.escape is not None:
        return "it is a saddle point, or the worst design in its neighbourhood"
    if set(search.saturated(outcome)) - set(search.saturated(better)):
        return "failure is so likely there that its cost hardly changes with the design"
    return "it lies on a plateau of the objective" if gains_off_plateau(search, outcome) else None


def _read_sampled(search: Search, exported: Outcome, solution: SolutionFile, path: Path) -> Outcome:
    """As `_read`. Another release may have drawn other samples, so their error is allowed for."""
    at, errors = exported.verification.at, sampling_errors(exported.verification)
    if not errors:
        return _read(search, at, solution, path)
    with suppress(ModelError):
        if (outcome := _read(search, at, solution, path)).is_optimal:
            return outcome
    search.analyzer.least_noise = max(errors.values())
    if (outcome := _read(search, at, solution, path)).is_optimal:
        search.notes.append(
            "The solution is an optimum only to within the error of sampling: a limit on an index "
            f"may be missed by {outcome.verification.index_tolerance:.2g}. Export the problem and "
            "solve it again for an answer that holds with today's samples."
        )
    return outcome


def _read(search: Search, exported: Linearization, solution: SolutionFile, path: Path) -> Outcome:
    """If the solution does not fit the program, its designs alone are verified.

    The design points and grids of an export can differ from one release to the next.
    """
    analyzer, model, whole = search.analyzer, search.model, None
    if solution.mismatch is None:
        x = solution.variables()
        _check_bounds(model, x[: len(model.designs)], path)
        state = exported.assembly.adopt(exported.state, np.clip(x, exported.lower, exported.upper))
        if (whole := assess(analyzer, "external", str(path), state)).is_optimal:
            return whole
    for design in solution.designs():
        # A guess at the places of the designs may hit values at which the model is not valid.
        with suppress(ModelError):
            _check_bounds(model, design, path)
            outcome = assess(analyzer, "external", str(path), model.moved(exported.state, design))
            if outcome.is_optimal:
                search.notes.append(
                    "The other variables of the solution do not fit this problem's NL file, so "
                    "only its designs were read and verified."
                )
                return outcome
    if whole is None:
        raise ModelError(solution.mismatch)
    return whole


def _check_bounds(model: Model, values: np.ndarray, path: Path) -> None:
    inside = np.clip(values, model.lower, model.upper)
    allowed = np.fmax(_OF_BOUND * np.fmax(np.abs(inside), 1), _OF_SIZE * model.sizes(inside))
    for place in np.flatnonzero(np.abs(values - inside) > allowed):
        design = model.designs[place]
        raise ModelError(
            f"{path} is the solution of another program: it gives design '{design.name}' the value "
            f"{values[place]:.9g}, outside its bounds [{design.lower:.9g}, {design.upper:.9g}]. "
            "Export the problem again and solve that file."
        )
