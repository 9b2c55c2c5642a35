"""The commands, and the exit status that each kind of error gives."""

from __future__ import annotations

import io
import sys
import warnings
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from .. import __version__, cases
from ..errors import ModelError, SolveError
from ..export.nl import nl_paths
from ..files import check_writable
from ..problem.display.tables import Table, number
from .inputs import AsJson, Settings, Target, assignments, load_problem, user_errors
from .output import (
    NOT_SOLVED,
    WRONG_INPUT,
    print_error,
    print_json,
    print_warnings,
    quiet_stdout,
    show,
)
from .solve import solve
from .studies import compare, sweep

app = typer.Typer(
    help="Reliability-based optimization. Start with 'rbo solve rc-column'.",
    epilog="Exit status: 0 optimal, 1 not solved, 2 wrong input.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def run(arguments: Sequence[str] | None) -> None:
    # A console with a narrow code page must not lose a result to one letter of a name.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print_warnings([str(message)])
            app(args=arguments, prog_name="rbo")
    except (ModelError, SolveError, OSError) as error:
        print_error(error)
        sys.exit(NOT_SOLVED if isinstance(error, SolveError) else WRONG_INPUT)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"rbo-models {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Holds the options that stand before any command."""


@app.command("cases")
def list_cases(
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="[CASE]...", help="Show these in full.", show_default=False),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """List the benchmark cases, or show the source and the settings of some."""
    records = {name: cases.describe(name) for name in names or cases.names()}
    if as_json:
        print_json([{"name": name, **asdict(record)} for name, record in records.items()])
    elif names:
        for name, record in records.items():
            show(_about(name, record))
    else:
        rows = [(name, number(x.reference, 8), x.title) for name, x in records.items()]
        caption = "'rbo solve CASE' solves one, and 'rbo cases CASE' tells more."
        show(Table("Cases", ["case", "reference", "problem"], rows, caption))


def _about(name: str, record: cases.Case) -> Table:
    settings = ", ".join(f"{key}={value}" for key, value in cases.defaults(name).items())
    rows = [
        ("problem", record.title),
        ("source", record.source),
        ("printed", record.printed),
        ("reference", number(record.reference, 8)),
        ("difference", record.difference),
        ("settings", settings or None),
    ]
    return Table(name, [], rows)


app.command()(solve)


@app.command()
def export(
    target: Target,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE.nl", help="The file to write.")
    ],
    settings: Settings = None,
) -> None:
    """Write the program as an AMPL NL file, with its names in FILE.row and FILE.col."""
    paths = [check_writable(path) for path in nl_paths(output)]
    problem = load_problem(target, assignments(settings))
    with quiet_stdout(), user_errors(target):
        frozen = problem.write_nl(output)
    print(f"Wrote {paths[0]}, {paths[1]} and {paths[2]}.")
    if frozen:
        show(Table("Held at fixed values in the file", [], [("-", text) for text in frozen]))


app.command()(compare)
app.command()(sweep)
