"""Software that is not ours, as witnesses: pounce, AMPL's solver library and cyipopt."""

import os
import shutil
import subprocess
import tempfile
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import casadi
import numpy as np
import pytest

from rbo_models.export.sol import read_variables

_HEADERS = Path("/usr/include/ampl-netlib-solvers")


def need(present, what):
    """Skip for a user who lacks an optional package. In CI, nothing may be missing."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


def need_solver(name):
    if name == "cyipopt":
        need(find_spec("cyipopt"), "cyipopt: pip install 'rbo-models[cyipopt]'")
    if name == "pyomo:pounce":
        need(find_spec("pyomo_pounce"), "pounce: pip install pyomo-pounce")


def run_pounce(path, *options):
    """Solve an NL file, and give the path of the solution."""
    package = find_spec("pounce")
    need(package, "pounce: pip install pounce-solver")
    # The command on the PATH starts Python first, which takes longer than most solves.
    executable = shutil.which("pounce", path=Path(package.origin).with_name("bin")) or "pounce"
    command = [executable, path.name, "-AMPL", *options]
    done = subprocess.run(command, cwd=path.parent, capture_output=True, text=True, timeout=300)
    log = done.stdout[-999:]
    assert "Optimal Solution Found" in done.stdout or "Acceptable" in done.stdout, log
    return path.with_suffix(".sol")


def solve_pyomo(model):
    need_solver("pyomo:pounce")
    import pyomo.environ as pyo
    import pyomo_pounce  # noqa: F401

    pyo.assert_optimal_termination(pyo.SolverFactory("pounce").solve(model, timelimit=300))


def names_in(path):
    return path.read_text("utf-8").splitlines()


def objective_at(program, values):
    """The objective of a `to_casadi()` program, at values by name and otherwise at its start."""
    starts = zip(program.variables, program.arguments["x0"], strict=True)
    x = [values.get(name, start) for name, start in starts]
    return float(casadi.Function("objective", [program.nlp["x"]], [program.objective])(x))


def objective_of_solution(path, program):
    """At the values of a .sol file, as they stand."""
    names = names_in(path.with_suffix(".col"))
    return objective_at(program, dict(zip(names, read_variables(path)[0], strict=True)))


@cache
def _asl_reader():
    folder = tempfile.TemporaryDirectory()
    program, source = Path(folder.name) / "read_nl", Path(__file__).with_name("read_nl.c")
    command = ["cc", f"-I{_HEADERS}", source, "-o", program, "-lamplsolver", "-lm", "-ldl"]
    subprocess.run(command, check=True)
    return program, folder


def read_with_asl(path, *shift):
    """What ASL makes of an NL file at its start point, as lists of fields by the kind of line."""
    need(_HEADERS.is_dir() and shutil.which("cc"), "a C compiler and Debian's libamplsolver-dev")
    done = subprocess.run([_asl_reader()[0], path, *shift], capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stdout[-500:] + done.stderr
    found = {kind: [] for kind in ("objective", "column", "row", "slope")}
    for line in done.stdout.splitlines():
        kind, *fields = line.split("\t")
        found[kind].append(fields)
    return found


def assert_asl_agrees(path, program):
    """ASL reads from the file the limits, values and gradients of a `to_casadi()` program."""
    found, given = read_with_asl(path, "0.003"), program.arguments

    def table(kind, names, width):
        position = {name: index for index, name in enumerate(names)}
        numbers = np.array([fields[1:] for fields in found[kind]], dtype=float).reshape(-1, width)
        return [position[fields[0]] for fields in found[kind]], numbers.T

    columns, (moved, *written) = table("column", program.variables, 4)
    rows, (bodies, *limits) = table("row", program.row_names, 3)
    assert np.array_equal(written, [given[key][columns] for key in ("x0", "lbx", "ubx")])
    assert len(rows) == len(program.row_names)

    point = given["x0"].copy()
    point[columns] = moved
    x, g = program.nlp["x"], casadi.vertcat(program.nlp["g"], program.objective)
    values, slopes = casadi.Function("exact", [x], [g, casadi.jacobian(g, x)])(point)
    values, slopes = values.full().ravel(), slopes.full()

    # NL moves a row's constant to its limits, so compare the distances from them.
    scale = 1 + np.abs(slopes) @ np.abs(point) + np.abs(values)
    for limit, key in zip(limits, ("lbg", "ubg"), strict=True):
        ours, theirs = values[rows] - given[key][rows], bodies - limit
        np.testing.assert_allclose(theirs / scale[rows], ours / scale[rows], rtol=0, atol=1e-11)
    [[maximize, objective]] = found["objective"]
    assert bool(int(maximize)) == program.maximize
    assert float(objective) == pytest.approx(values[-1], rel=1e-10, abs=1e-300)

    # Whatever the file leaves out must have no slope.
    read = np.zeros_like(slopes)
    for row, column, slope in found["slope"]:
        read[[*rows, -1][int(row)], columns[int(column)]] = float(slope)
    largest = np.abs(slopes).max(axis=1, keepdims=True) + 1e-300
    np.testing.assert_allclose(read / largest, slopes / largest, rtol=0, atol=1e-8)
