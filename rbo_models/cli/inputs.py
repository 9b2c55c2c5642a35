"""The arguments that several commands share, and the problem that they name."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Annotated, Any

import typer

from .. import Problem, cases
from ..cases.settings import configured, literal
from ..errors import ModelError
from .model_file import as_script, find_model, located_errors, run_file
from .output import quiet_stdout

Target = Annotated[
    str,
    typer.Argument(
        metavar="CASE|FILE.py",
        help="A name from 'rbo cases', or a Python file that defines 'problem'. The file is run.",
        show_default=False,
    ),
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="NAME=VALUE",
        help="Set a parameter, or a keyword of the function 'problem'. May be repeated.",
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON in place of tables.")]

_PANEL = "Solver"
Solver = Annotated[
    str,
    typer.Option(
        metavar="NAME",
        help="auto, ipopt, joint5, sora, slsqp, cyipopt, nested, pyomo:NAME, or evolution for "
        "plans.",
        rich_help_panel=_PANEL,
    ),
]
Options = Annotated[
    list[str] | None,
    typer.Option(
        "--option",
        metavar="NAME=VALUE",
        help="Pass an option to the solver. May be repeated.",
        rich_help_panel=_PANEL,
    ),
]
MaxIterations = Annotated[
    int | None,
    typer.Option(
        metavar="N", min=1, help="The most iterations of one solver run.", rich_help_panel=_PANEL
    ),
]
Starts = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        min=1,
        help="Solve from so many starts. By default, a screening of the designs decides.",
        rich_help_panel=_PANEL,
    ),
]
TimeLimit = Annotated[
    float | None,
    typer.Option(metavar="SECONDS", help="Stop a solve after this time.", rich_help_panel=_PANEL),
]


def solver_arguments(
    options: Iterable[str] | None,
    max_iterations: int | None,
    time_limit: float | None,
    starts: int | None = None,
) -> dict[str, Any]:
    """The keywords of `Problem.solve` that the user has given."""
    given = {
        "options": {name: literal(text) for name, text in assignments(options).items()} or None,
        "max_iterations": max_iterations,
        "time_limit": time_limit,
        "starts": starts,
    }
    return {name: value for name, value in given.items() if value is not None}


def assignments(texts: Iterable[str] | None) -> dict[str, str]:
    """NAME=VALUE arguments as a dictionary."""
    values: dict[str, str] = {}
    for text in texts or ():
        name, _, value = (part.strip() for part in text.partition("="))
        if not name or not value:
            raise ModelError(f"Expected NAME=VALUE, as in budget=5000, but got {text!r}.")
        if values.setdefault(name, value) != value:
            raise ModelError(f"'{name}' is set twice, to {values[name]} and to {value}. Keep one.")
    return values


def load_problem(target: str, settings: Mapping[str, Any]) -> Problem:
    """The problem of a case, of FILE.py or of FILE.py:NAME, with the settings applied."""
    model, (path, _) = load_model(target), model_path(target)
    with quiet_stdout(), user_errors(target):
        return configured(model, settings, str(path or f"case '{target}'"))


def load_model(target: str) -> Problem | Callable[..., Any]:
    """The target's problem, or the function that builds it, before any settings."""
    path, name = model_path(target)
    if path is None:
        return cases.builder(target)
    with quiet_stdout(), as_script(path), located_errors(path):
        return find_model(run_file(path), path, name)


def user_errors(target: str) -> AbstractContextManager[None]:
    """Report errors with their place in the model file, for work that may call back into it, as a
    black box does.
    """
    path, _ = model_path(target)
    return located_errors(path) if path else nullcontext()


def model_path(target: str) -> tuple[Path | None, str | None]:
    """The file that the target names, unless it is a case, and the name after a colon."""
    file, _, name = target.rpartition(":")
    if file.lower().endswith(".py") and name.isidentifier():
        return Path(file), name
    path = Path(target)
    if target.replace("_", "-") in cases.names():
        return None, None
    if Path(f"{target}.py").is_file() and not path.is_file():
        raise ModelError(f"There is no case named {target!r}. For the file, write {target}.py.")
    looks_like_file = path.suffix or len(path.parts) > 1
    return (path if looks_like_file or path.is_file() else None), None
