"""`rbo sweep` and `rbo compare`."""

import csv
from pathlib import Path

import pytest

from rbo_models import cases

MODEL = """
import os, signal
import rbo_models as rbo

def problem(power=2, stop_at=None):
    print("building")
    if power == stop_at:
        os.kill(os.getpid(), signal.SIGINT)
    x = rbo.Design("x", lower=0, upper=10)
    return rbo.Problem(minimize=x**power, subject_to=[x >= rbo.Parameter("least", 2)])
"""


@pytest.fixture(autouse=True)
def model(rbo):
    Path("model.py").write_text(MODEL)


@pytest.mark.parametrize(
    ("text", "values"),
    [("1,4", [1, 4]), ("3", [3]), ("0.1:0.3:3", [0.1, 0.2, 0.3]), ("1:9:3:log", [1, 3, 9])],
)
def test_values_of_a_sweep(rbo, text, values):
    run = rbo("sweep", "model.py", f"least={text}", "--set", "power=3", "--json")
    assert run.status == 0 and f"[1/{len(values)}]" in run.err
    assert [row["least"] for row in run.json] == values
    assert [row["objective"] for row in run.json] == pytest.approx([x**3 for x in values], 1e-5)


def test_a_failed_point_is_shown_with_its_reason(rbo):
    run = rbo("sweep", "model.py", "power=1,2", "least=3,11")
    assert run.status == 1
    assert ["2", "3", "optimal", "9", "3", "6"] in map(str.split, run.out.splitlines())
    assert "power 1, least 11: No verified optimum (infeasible)" in run.out


def test_an_interrupted_sweep_prints_and_saves_its_rows(rbo):
    run = rbo("sweep", "model.py", "power=1:4:4", "--set", "stop_at=4", "--json", "--csv", "a.csv")
    assert run.status == 130
    assert [row["objective"] for row in run.json] == pytest.approx([2, 4, 8])
    saved = csv.DictReader(Path("a.csv").read_text().splitlines())
    assert [row["power"] for row in saved] == ["1", "2", "3"]


def test_compare_cases_and_files(rbo):
    solvers = "ipopt,joint5/hessian=frozen,pyomo:absent"
    run = rbo("compare", "rc-beam", "model.py", "--solvers", solvers, "--json", "--csv", "a.csv")
    assert run.status == 0 and len(Path("a.csv").read_text().splitlines()) == 7
    assert [row["status"] for row in run.json] == ["optimal", "optimal", "failed"] * 2
    row = run.json[1]
    assert (row["case"], row["solver"]) == ("rc-beam", "joint5/hessian=frozen")
    assert row["objective"] == pytest.approx(cases.describe("rc-beam").reference, rel=1e-5)
    assert row["error"] < 1e-5 and row["seconds"] > 0


def test_starts_share_a_row_of_the_table(rbo):
    run = rbo("compare", "model.py", "--solvers", "joint5", "--starts", 3)
    assert run.status == 0 and "optimal 3/3" in run.out


def test_a_case_that_no_solver_solves_is_status_1(rbo):
    run = rbo("compare", "rc-beam", "--solvers", "ipopt", "--max-iterations", 1)
    assert run.status == 1 and "iteration_limit" in run.out


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("sweep model.py least", "NAME=VALUE"),
        ("sweep model.py least=1:5", "FIRST:LAST:COUNT"),
        ("sweep model.py least=0:5:3:log", "one sign"),
        ("sweep model.py least=1:5:999999999", "limit is 100,000"),
        ("sweep model.py least=1,,2", "least"),
        ("sweep model.py lest=1,2", "no parameter 'lest'"),
        ("sweep model.py power=1,2 --set lest=1", "no setting 'lest'"),
        ("sweep model.py least=1 --set least=2", "both set and swept"),
        ("sweep model.py least=1 --csv absent/a.csv", "does not exist"),
        ("sweep model.py least=1 --workers 2 --scheduler=", "either --workers or"),
        ("compare rc-baem", "Did you mean 'rc-beam'"),
        ("compare rc-beam --solvers ipot", "Unknown solver 'ipot'"),
        ("compare rc-beam --solvers ,", "one or more solvers"),
    ],
)
def test_wrong_input_is_status_2(rbo, command, message):
    run = rbo(*command.split())
    assert (run.status, run.out) == (2, "") and message in run.err
