"""`rbo sweep` and `rbo compare`."""

from __future__ import annotations

import math
import statistics
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial, wraps
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from .. import Problem, cases
from .. import compare as run_compare
from .. import sweep as run_sweep
from ..cases.settings import configured, literal
from ..errors import ModelError
from ..problem.display.tables import Table, cell
from ..studies.collect import InterruptedStudy, check_size
from ..studies.compare import SOLVERS, Source
from ..studies.study import Row, Study
from .executors import Scheduler, Workers, executor_for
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
    load_model,
    model_path,
    solver_arguments,
    user_errors,
)
from .output import INTERRUPTED, NOT_SOLVED, errors, quiet_stdout, show

Csv = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Write the rows to this file, each as it is finished."),
]


def sweep(
    target: Target,
    values: Annotated[
        list[str],
        typer.Argument(
            metavar="NAME=VALUES...",
            help="A list 1,2,5, or FIRST:LAST:COUNT, or FIRST:LAST:COUNT:log. "
            "Several names give every combination.",
            show_default=False,
        ),
    ],
    settings: Settings = None,
    as_json: AsJson = False,
    csv: Csv = None,
    cold: Annotated[bool, typer.Option("--cold", help="Start no point from another.")] = False,
    solver: Solver = "auto",
    options: Options = None,
    starts: Starts = None,
    max_iterations: MaxIterations = None,
    time_limit: TimeLimit = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Solve for each of several values of parameters, as in budget=4000:12000:9."""
    fixed = assignments(settings)
    axes = {name: _axis(name, text) for name, text in assignments(values).items()}
    for name in axes.keys() & fixed.keys():
        raise ModelError(f"'{name}' is both set and swept. Leave out its --set.")
    build = _builder(target, fixed)
    with _running(), executor_for(workers, scheduler, [target]) as executor:
        study = run_sweep(
            build,
            axes,
            solver=solver,
            warm_start=not cold,
            executor=executor,
            progress=True,
            csv=csv,
            **solver_arguments(options, max_iterations, time_limit, starts),
        )
    reasons = {row["message"] if row["solver"] is None else None for row in study}
    if len(reasons) == 1 and None not in reasons and not study.interrupted:
        raise ModelError(reasons.pop())  # No solver ran, so the fault is not with one point.
    _finish(study, as_json, _sweep_table, all(map(_is_solved, study)))


def compare(
    targets: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[CASE|FILE.py]...", help="By default, every case.", show_default=False
        ),
    ] = None,
    solvers: Annotated[
        str,
        typer.Option(
            metavar="A,B",
            help="The solvers. Options follow a slash, as in joint5/hessian=frozen.",
        ),
    ] = ",".join(SOLVERS),
    starts: Annotated[
        int,
        typer.Option(metavar="N", min=1, help="The usual start, and N - 1 random designs."),
    ] = 1,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Of the random designs.")] = 0,
    as_json: AsJson = False,
    csv: Csv = None,
    max_iterations: MaxIterations = None,
    time_limit: TimeLimit = 60.0,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Run several solvers on several problems, with a row for each pair."""
    targets = targets or cases.names()
    problems: dict[str, Source] = {}
    references = {}
    for target in targets:
        if model_path(target)[0] is None:
            references[target] = cases.describe(target).reference
            problems[target] = partial(cases.load, target)
        else:
            problems[target] = _builder(target, {})()
    with _running(), executor_for(workers, scheduler, targets) as executor:
        study = run_compare(
            problems,
            {label: _entrant(label) for label in map(str.strip, solvers.split(",")) if label},
            references=references,
            starts=starts,
            seed=seed,
            executor=executor,
            progress=True,
            csv=csv,
            **solver_arguments(None, max_iterations, time_limit),
        )
    solved = {row["case"] for row in study if _is_solved(row)}
    _finish(study, as_json, _comparison_table, solved == problems.keys())


def _builder(target: str, fixed: Mapping[str, str]) -> Callable[..., Problem]:
    """A function with the model's own keywords."""
    model = load_model(target)

    def build(**keywords: Any) -> Problem:
        with quiet_stdout(), user_errors(target):
            return configured(model, {**fixed, **keywords}, f"'{target}'")

    return build if isinstance(model, Problem) else wraps(model)(build)


def _axis(name: str, text: str) -> list[Any]:
    if ":" not in text:
        return [literal(part) for part in text.split(",")]
    parts = [literal(part) for part in text.split(":")]
    is_logarithmic = parts[-1] == "log"
    match parts[: len(parts) - is_logarithmic]:
        case [int() | float() as first, int() | float() as last, int(count)] if (
            count >= 2 and math.isfinite(last - first) and (first * last > 0 or not is_logarithmic)
        ):
            check_size(count)
            spaced = (np.geomspace if is_logarithmic else np.linspace)(first, last, count)
            # 0.1:0.3:3 must give 0.2, and 1:5:5 the whole numbers that a count needs.
            return [literal(f"{value:.14g}") for value in spaced]
    raise ModelError(
        f"Cannot read the values {name}={text}. Write a list, as in {name}=1,2,5, or "
        f"FIRST:LAST:COUNT with a count of 2 or more, as in {name}=1:5:9. Add :log for equal "
        "ratios between two numbers of one sign."
    )


def _entrant(label: str) -> dict[str, Any]:
    name, *options = label.split("/")
    return {"solver": name, **solver_arguments(options, None, None)}


@contextmanager
def _running() -> Iterator[None]:
    with quiet_stdout(), warnings.catch_warnings():
        warnings.simplefilter("ignore", InterruptedStudy)
        yield


def _finish(study: Study, as_json: bool, table: Callable[[Study], Table], solved: bool) -> None:
    if as_json:
        print(study.to_json(), end="")
    elif study:
        show(table(study))
    if study.interrupted:
        errors().print(f"Interrupted. Rows finished: {len(study)}.")
        raise typer.Exit(INTERRUPTED)
    if not solved:
        raise typer.Exit(NOT_SOLVED)


def _is_solved(row: Row) -> bool:
    return row["status"] == "optimal"


def _sweep_table(study: Study) -> Table:
    """The table of a sweep, with only as many designs as fit a terminal."""
    designs = [name for name in study.columns if name.startswith("design.")][:6]
    derivatives = [name for name in study.swept if f"sensitivity.{name}" in study.columns]
    columns = [*study.swept, "status", "objective", *designs]
    header = [name.removeprefix("design.") for name in columns] + [f"d/d {x}" for x in derivatives]
    columns += [f"sensitivity.{name}" for name in derivatives]
    lines = ["--csv and --json give every column.", *_reasons(study, study.swept)]
    rows = [[row[name] for name in columns] for row in study]
    return Table("Sweep", header, rows, "\n".join(lines))


def _comparison_table(study: Study) -> Table:
    """The table of a comparison, in which the runs from several starts share a row."""
    groups: dict[tuple[str, str], list[Row]] = defaultdict(list)
    for row in study:
        groups[row["case"], row["solver"]].append(row)
    header = ["case", "solver", "status", "objective", "error"]
    header += ["iterations", "evaluations", "seconds"]
    lines = _reasons(study, ["case", "solver"])
    if len(groups) < len(study):
        lines.insert(0, "Medians of the starts that were solved, and their largest error.")
    rows = [[*pair, *_summary(runs)] for pair, runs in groups.items()]
    return Table("Solvers compared", header, rows, "\n".join(lines))


def _summary(runs: list[Row]) -> list[Any]:
    solved = list(filter(_is_solved, runs))
    status = "optimal" if solved else Counter(run["status"] for run in runs).most_common(1)[0][0]
    if len(runs) > 1:
        status += f" {sum(run['status'] == status for run in runs)}/{len(runs)}"

    def of(column: str, pick: Callable[[list[Any]], Any] = statistics.median_low) -> Any:
        values = [run[column] for run in solved or runs if run[column] is not None]
        return pick(values) if values else None

    def rounded(value: float | None) -> float | None:
        return None if value is None else float(f"{value:.2g}")

    effort = [of("iterations"), of("evaluations"), rounded(of("seconds"))]
    return [status, of("objective"), rounded(of("error", max)), *effort]


def _reasons(study: Study, naming: Sequence[str]) -> list[str]:
    """Why the first few rows that failed did so."""
    reasons: dict[str, str] = {}
    for row in study:
        if not _is_solved(row):
            label = ", ".join(f"{name} {cell(row[name])}" for name in naming)
            reasons.setdefault(label, row["message"])
    lines = [f"{label}: {message}" for label, message in reasons.items()]
    return lines[:8] + [f"And {len(lines) - 8} more that failed."] * (len(lines) > 8)
