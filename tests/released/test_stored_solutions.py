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
