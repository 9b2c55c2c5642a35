"""`rbo solve`."""

from __future__ import annotations

import hashlib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .. import Problem, cases
from ..errors import ModelError, SolveError
from ..files import check_writable
from ..problem.display.text import audit_view, result_view
from ..report.page import write_report
from .inputs import (
    AsJson,
    MaxIterations,
    Options,
    Settings,
    Solver,
    Starts,
    Target,
    TimeLimit,
    assignments,
    load_problem,
    model_path,
    solver_arguments,
    user_errors,
)
from .output import errors, print_json, print_warnings, quiet_stdout, show, working

if TYPE_CHECKING:
    from ..problem.result import Result
    from ..problem.sampling_check.audit import Audit

_SAMPLING: dict[str, Any] = {"rich_help_panel": "Check by sampling"}


def solve(
    target: Target,
    settings: Settings = None,
    as_json: AsJson = False,
    report: Annotated[
        Path | None,
        typer.Option(metavar="FILE.html", help="Write a self-contained page for a checker."),
    ] = None,
    check: Annotated[
        bool,
        typer.Option(
            "--check", help="Sample at the optimum, and warn where FORM is off.", **_SAMPLING
        ),
    ] = False,
    cov: Annotated[
        float | None,
        typer.Option(metavar="X", help="The coefficient of variation to reach: 0.02.", **_SAMPLING),
    ] = None,
    seed: Annotated[
        int | None, typer.Option(metavar="N", min=0, help="Of the samples: 0.", **_SAMPLING)
    ] = None,
    solver: Solver = "auto",
    options: Options = None,
    starts: Starts = None,
    max_iterations: MaxIterations = None,
    time_limit: TimeLimit = None,
    verbose: Annotated[
        bool,
        typer.Option(
            "--verbose", "-v", help="Show the solver's log on stderr.", rich_help_panel="Solver"
        ),
    ] = False,
) -> None:
    """Find the optimal design, and verify it."""
    if report:
        _check_report_path(report)
    sampling = _sampling_options(check, cov, seed)
    arguments = solver_arguments(options, max_iterations, time_limit, starts)
    values = assignments(settings)
    problem = load_problem(target, values)
    about = _about(target, values)
    with quiet_stdout(), user_errors(target), working("Solving", shown=not verbose):
        result, failure = _attempt(problem, solver=solver, verbose=verbose, **arguments)

    if not as_json:
        show(result_view(result))
    audit = None
    try:
        if check and not failure:
            with quiet_stdout(), user_errors(target), working("Sampling"):
                audit = result.check(**sampling)
    finally:
        # A check that fails or is interrupted must not cost the user the optimum.
        if as_json:
            print_json(result.to_dict() | ({"check": audit.to_dict()} if audit else {}))
    if audit:
        _show_audit(audit, as_json)
    if report:
        with quiet_stdout(), user_errors(target), working("Writing the report"):
            write_report(result, report, title=target, check=audit, about=about)
        errors().print(f"Wrote {report}.", soft_wrap=True)
    if failure:
        raise failure


def _sampling_options(check: bool, cov: float | None, seed: int | None) -> dict[str, Any]:
    given = {name: value for name, value in {"cov": cov, "seed": seed}.items() if value is not None}
    if given and not check:
        raise ModelError(f"--{next(iter(given))} is an option of the check. Add --check.")
    if cov is not None and not 0 < cov < 1:
        raise ModelError(f"--cov must lie between 0 and 1, as 0.02 does for 2 %. It is {cov:g}.")
    return given


def _show_audit(audit: Audit, as_json: bool) -> None:
    if not as_json:
        show(audit_view(audit))
    elif audit.warnings:
        print_warnings(audit.warnings)


def _attempt(problem: Problem, **arguments: Any) -> tuple[Result, SolveError | None]:
    try:
        return problem.solve(**arguments), None
    except SolveError as error:
        return error.result, error


def _check_report_path(path: Path) -> None:
    # Without this, `--report model.py` would replace the model.
    if path.suffix.lower() not in (".html", ".htm"):
        raise ModelError(f"Cannot write {path}: the name of a report must end in '.html'.")
    check_writable(path)


def _about(target: str, settings: dict[str, str]) -> dict[str, str]:
    """What a checker needs to run the same model again."""
    path, _ = model_path(target)
    if path:
        about = {"model file": target, "its SHA-256": hashlib.sha256(path.read_bytes()).hexdigest()}
    else:
        case = cases.describe(target)
        about = {"case": case.title, "source": case.source}
    if settings:
        about["settings"] = ", ".join(f"{name}={value}" for name, value in settings.items())
    return about
