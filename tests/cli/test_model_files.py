"""Users' model files, as they are really written and saved."""

import math
from pathlib import Path

import pytest

TIE = """\
import rbo_models as rbo

area = rbo.Design("Fläche", lower=1, upper=20)
strength = rbo.Normal("strength", mean=area, std=0.6)
margin = rbo.LimitState("margin", strength - rbo.Normal("load", mean=4, std=0.8))
problem = rbo.Problem(minimize=area, subject_to=[margin.beta >= rbo.Parameter("target", 3)])
"""

FUNCTION = """\
import rbo_models as rbo

def problem(count=2, doubled=False, name="x"):
    size = rbo.Design(name, lower=len(range(count)) * (2 if doubled else 1), upper=99)
    return rbo.Problem(minimize=size + rbo.Parameter("extra", 0))
"""


@pytest.fixture
def solve(rbo):
    def run(text, *arguments, name="model.py", encoding="utf-8"):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_bytes(text.encode(encoding))
        return rbo("solve", name, "--json", *arguments)

    return run


def test_a_parameter_of_the_file_is_set(solve):
    assert solve(TIE, "--set", "target = 4.5").json["objective"] == pytest.approx(8.5)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TIE, "utf-8-sig"),
        (TIE, "utf-16"),
        (TIE.replace("\n", "\r\n"), "utf-8"),
        (TIE.replace("\n", "\r"), "utf-8"),
        ("# coding: cp1252\n" + TIE, "cp1252"),
    ],
    ids=["bom", "utf-16", "crlf", "cr", "declared"],
)
def test_the_file_may_be_saved_in_any_marked_way(solve, text, encoding):
    assert solve(text, encoding=encoding).json["design"] == pytest.approx({"Fläche": 7})


def test_an_unmarked_code_page_is_not_guessed(solve):
    run = solve(TIE, encoding="cp1252")
    assert run.status == 2
    assert "line 3" in run.err and "UTF-8" in run.err


@pytest.mark.parametrize("name", ["my model.py", "json.py", "scipy.py", "rc_column.py", "a/b.PY"])
def test_the_file_may_have_any_name(solve, name):
    assert solve(TIE, name=name).json["objective"] == pytest.approx(7)


def test_settings_reach_a_functions_keywords_as_their_own_kind(solve):
    settings = ["count=3", "doubled=yes", "name=12", "extra=0.5"]
    answer = solve(FUNCTION, *(f"--set={setting}" for setting in settings)).json
    assert answer["design"] == pytest.approx({"12": 6})
    assert answer["objective"] == pytest.approx(6.5)


def test_what_the_file_prints_stays_out_of_the_json(solve):
    noisy = "import os, sys\nprint('hello', sys.argv[1:])\nos.write(1, b'from C')\n"
    run = solve(noisy + TIE + "if __name__ == '__main__':\n    raise SystemExit(5)\n")
    assert run.json["status"] == "optimal"
    assert "hello []" in run.err and "from C" in run.err


def test_the_file_imports_its_neighbours(solve):
    Path("project").mkdir()
    Path("project/tie_data.py").write_text("TARGET = 2 ** 0.5")
    text = "from tie_data import TARGET\n" + TIE.replace('"target", 3', '"target", TARGET')
    assert solve(text, name="project/tie.py").json["objective"] == pytest.approx(4 + math.sqrt(2))


def test_one_of_several_problems_is_chosen_by_name(solve, rbo):
    run = solve(TIE.replace("problem =", "safe =") + "bold = rbo.Problem(minimize=area)")
    assert run.status == 2 and "model.py:safe" in run.err
    assert rbo("solve", "model.py:bold", "--json").json["objective"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("", ["defines no problem"]),
        ("def problem():\n    pass", ["must return a Problem"]),
        ("def problem(span):\n    pass", ["--set span="]),
        ("x = 1\ny = (", ["line 2", "SyntaxError"]),
        ("import absent_module", ["line 1", "absent_module"]),
        ("import sys\nsys.exit(0)", ["line 2", "__main__"]),
        (TIE.replace("std=0.6", "std=-0.6"), ["line 4", "'strength'"]),
        (TIE + "import math\nmath.sqrt(area)", ["line 8", "rbo.sqrt"]),
    ],
)
def test_a_fault_in_the_file_is_given_with_its_line_and_no_traceback(solve, text, named):
    run = solve(text)
    assert (run.status, run.out) == (2, "")
    assert all(part in run.err for part in named), run.err
    assert "Traceback" not in run.err
