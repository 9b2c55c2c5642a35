"""What a solver has written for the NL export of a release can be read by every later one."""

import shutil

import numpy as np
import pytest
from interface import RELEASED

import rbo_models as rbo
from rbo_models.export.sol import read_variables

SOLUTIONS = sorted(RELEASED.glob("*/solutions/*.sol"))


@pytest.fixture(scope="module", params=SOLUTIONS, ids=lambda file: file.stem)
def stored(request):
    return request.param


@pytest.fixture(scope="module")
def problem(stored):
    return rbo.cases.load(stored.stem)


def columns_of(stored):
    names = stored.with_suffix(".col").read_text("utf-8").splitlines()
    return dict(zip(names, read_variables(stored)[0].tolist(), strict=True))


def write_solution(path, columns, row_count, with_names=True):
    counts = [row_count, 0, len(columns), len(columns)]
    lines = ["a solver", "", "Options", 3, 1, 1, 0, *counts, *columns.values(), "objno 0 0"]
    path.write_text("".join(f"{line}\n" for line in lines), "utf-8")
    if with_names:
        path.with_suffix(".col").write_text("".join(f"{name}\n" for name in columns), "utf-8")
    return path


def assert_is_read(problem, stored, path):
    result, case, columns = (
        problem.read_sol(path),
        rbo.cases.describe(stored.stem),
        columns_of(stored),
    )
    assert result.objective == pytest.approx(case.reference, rel=case.tolerance)
    assert result.design == pytest.approx(
        {x: columns[x] for x in result.design}, rel=1e-6, abs=1e-7
    )


def test_as_it_was_stored(problem, stored):
    assert_is_read(problem, stored, stored)


def test_without_the_names_of_its_columns(problem, stored, tmp_path):
    assert_is_read(problem, stored, shutil.copy(stored, tmp_path))


def test_of_a_program_with_the_same_columns_in_another_order(problem, stored, tmp_path):
    columns = dict(reversed(columns_of(stored).items()))
    path = write_solution(tmp_path / "a.sol", columns, read_variables(stored)[1])
    assert_is_read(problem, stored, path)


@pytest.mark.parametrize("with_names", [True, False])
def test_of_a_program_with_other_unknowns(problem, stored, tmp_path, with_names):
    columns = {x: value for x, value in columns_of(stored).items() if x in problem.designs}
    columns |= {f"other[{index}]": 0.5 for index in range(3)}
    assert_is_read(problem, stored, write_solution(tmp_path / "a.sol", columns, 3, with_names))


@pytest.mark.parametrize("unknowns", ["the same", "others"])
def test_a_design_that_is_no_optimum_is_still_refused(problem, stored, tmp_path, unknowns):
    columns = columns_of(stored)
    for name, design in problem.designs.items():
        columns[name] = float(np.clip(0.9 * columns[name], design.lower, design.upper))
    if unknowns == "others":
        columns["other"] = 0.5
    path = write_solution(tmp_path / "a.sol", columns, read_variables(stored)[1])
    with pytest.raises(rbo.SolveError if unknowns == "the same" else rbo.ModelError):
        problem.read_sol(path)


def test_of_a_program_with_more_unknowns_and_without_names(problem, stored, tmp_path):
    """A design in which the program is linear stands behind the unknowns, and so moves."""
    columns = list(columns_of(stored).items())
    unknowns = [place for place, (name, _) in enumerate(columns) if name not in problem.designs]
    place = unknowns[-1] + 1 if unknowns else len(columns)
    columns[place:place] = [(f"other[{index}]", 0.5) for index in range(3)]
    path = write_solution(tmp_path / "a.sol", dict(columns), 3, with_names=False)
    assert_is_read(problem, stored, path)
    assert "only its designs were read" in " ".join(problem.read_sol(path).notes)


def test_the_names_of_another_model_are_refused(problem, stored, tmp_path):
    columns = {f"other {name}": value for name, value in columns_of(stored).items()}
    with pytest.raises(rbo.ModelError, match="another program"):
        problem.read_sol(write_solution(tmp_path / "a.sol", columns, read_variables(stored)[1]))


def test_values_beyond_the_bounds_are_not_moved_onto_them(tmp_path):
    size = rbo.Design("size", lower=1, upper=3)
    path = write_solution(tmp_path / "a.sol", {"size": 17.0}, 0)
    with pytest.raises(rbo.ModelError, match="'size' the value 17, outside its bounds"):
        rbo.Problem(maximize=size).read_sol(path)


def test_an_unknown_is_not_taken_for_a_design(tmp_path):
    size, extra = rbo.Design("size", lower=1, upper=20), rbo.Design("extra", lower=-2, upper=10)
    mode = rbo.LimitState("tie", size**2 - 2 + rbo.Normal("margin", mean=0, std=1))
    problem = rbo.Problem(minimize=size + extra, subject_to=[mode.beta >= 2])
    columns = {"size": 2.0, "tie.u[margin]": -2.0, "tie.beta": 2.0, "extra": 7.0}
    with pytest.raises(rbo.SolveError, match="not an optimum"):
        problem.read_sol(write_solution(tmp_path / "a.sol", columns, 3, with_names=False))


def test_a_plateau_is_no_optimum(tmp_path):
    plan = rbo.cases.load("plan-constant-benefit")
    path = write_solution(tmp_path / "a.sol", dict.fromkeys(plan.designs, 340.0), 0)
    with pytest.raises(rbo.SolveError, match="no optimum, since failure is so likely"):
        plan.read_sol(path)


def two_valleys():
    """Minima at x = -1 and x = 2, and a maximum at x = 0. Far out, `extra` has no effect."""
    x, extra = rbo.Design("x", lower=-2, upper=3), rbo.Design("extra", lower=0, upper=100)
    coating = rbo.LimitState(
        "coating", x / 100 - rbo.Normal("wear", mean=9, std=0.5)
    )  # always fails
    return rbo.Problem(
        minimize=4 + x**4 / 4 - x**3 / 3 - x**2 + rbo.exp(-extra) + coating.probability
    )


def test_a_local_optimum_is_read_with_a_note(tmp_path):
    result = two_valleys().read_sol(write_solution(tmp_path / "a.sol", {"x": -1, "extra": 50}, 0))
    assert result.objective == pytest.approx(5 - 5 / 12)
    assert any("not the best design" in note and "2.333333" in note for note in result.notes)


def test_a_maximum_is_no_optimum(tmp_path):
    with pytest.raises(rbo.SolveError, match="worst design"):
        two_valleys().read_sol(write_solution(tmp_path / "a.sol", {"x": 0, "extra": 50}, 0))


@pytest.mark.parametrize(("lower", "upper"), [(2e-5, 8e-5), (1000, 1000.05)])
def test_a_bound_that_the_solver_has_relaxed(tmp_path, lower, upper):
    size = rbo.Design("size", lower=lower, upper=upper)
    path = write_solution(tmp_path / "a.sol", {"size": lower - 1e-8 * max(lower, 1)}, 0)
    assert rbo.Problem(minimize=size).read_sol(path).design == {"size": lower}


@pytest.mark.parametrize("with_names", [True, False])
def test_a_design_that_the_file_leaves_out(tmp_path, with_names):
    unused, x = rbo.Design("unused", lower=0, upper=9), rbo.Design("x", lower=0, upper=9)
    problem = rbo.Problem(minimize=(x - 2) ** 2 + rbo.Parameter("price", 0) * unused)
    path = write_solution(tmp_path / "a.sol", {"x": 2, "other": 7}, 1, with_names)
    assert problem.read_sol(path).design == {"unused": 4.5, "x": 2}


@pytest.mark.filterwarnings("ignore:The exported program")
def test_an_unbounded_problem_has_no_optimum_to_read(tmp_path):
    size = rbo.Design("size", lower=1)
    with pytest.raises(rbo.SolveError, match="no best design"):
        rbo.Problem(minimize=1 + rbo.exp(-size)).read_sol(
            write_solution(tmp_path / "a.sol", {"size": 22}, 0)
        )


def test_an_interval_that_is_as_good_as_none_is_no_optimum(tmp_path):
    interval = rbo.Design("interval", lower=1, upper=2000)
    life = rbo.LifeCycle(
        1,
        causes=[rbo.Cause(rbo.Lifetime.weibull(scale=40, shape=4), loss=20)],
        discount=0.04,
        policy=rbo.AgeReplacement(interval, cost=1),
    )
    path = write_solution(tmp_path / "a.sol", {"interval": 2000}, 0)
    with pytest.raises(rbo.SolveError, match="plateau"):
        rbo.Problem(minimize=life.total_cost).read_sol(path)


@pytest.mark.filterwarnings("ignore:The exported program")
def test_a_maximum_is_refused_also_if_the_problem_has_no_optimum(tmp_path):
    x, size = rbo.Design("x", lower=-1, upper=1, start=0.5), rbo.Design("size", lower=1)
    path = write_solution(tmp_path / "a.sol", {"x": 0, "size": 45}, 0)
    with pytest.raises(rbo.SolveError, match="worst design"):
        rbo.Problem(minimize=3 - x**2 + rbo.exp(-size)).read_sol(path)
