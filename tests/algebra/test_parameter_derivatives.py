"""A program's exact derivatives by its parameters, against closed forms."""

import numpy as np
import pytest

import rbo_models as rbo
from rbo_models.algebra.assembly import Assembly
from rbo_models.algebra.program import Program
from rbo_models.algebra.state import State


def slopes(objective, row, weight):
    state = State.at([objective, row], {"size": 2.0})
    state.include([objective, row])
    program = Program(state)
    assembly = Assembly(program, program.lower(objective), [program.lower(row)])
    found = assembly.by_parameters(*assembly.point(state), np.array([1.0, weight]))
    return dict(zip([x.name for x in assembly.parameters], found, strict=True))


def test_formulas_whose_parameters_are_too_large_or_too_small_for_a_step():
    size, large, tiny = (
        rbo.Design("size"),
        rbo.Parameter("large", 1e6),
        rbo.Parameter("tiny", 1e-12),
    )
    found = slopes(size * rbo.sin(large - 1e6), 1 + size * tiny + large, 3.0)
    assert found == pytest.approx({"large": 5, "tiny": 6}, rel=1e-12)


def test_through_a_linear_system():
    size, spring = rbo.Design("size"), rbo.Parameter("spring", 3)
    first, _ = rbo.solve_linear([[size + spring, -1], [-1, 1]], [0, rbo.Parameter("force", 8)])
    # The first displacement is force / (size + spring - 1).
    assert slopes(size * spring, first, 2.0) == pytest.approx(
        {"spring": 1, "force": 0.5}, rel=1e-12
    )


def test_a_slope_that_does_not_exist_is_marked():
    size = rbo.Design("size")
    assert np.isnan(slopes(size + rbo.sqrt(rbo.Parameter("zero", 0)), size, 1.0)["zero"])
