"""The staged chain rule against CasADi's own derivatives of the program written out."""

import casadi
import numpy as np
import pytest

from rbo_models.algebra.chain import Chain
from rbo_models.algebra.kernel import Kernel
from rbo_models.algebra.program import Program
from rbo_models.algebra.state import State
from rbo_models.solvers.nlp import Functions


@pytest.fixture(scope="module")
def programs():
    v, d = casadi.SX.sym("v", 2), casadi.SX.sym("d")
    g = casadi.sin(v[0] * d) * v[1] ** 2
    with_gradient = Kernel(v, casadi.vertcat(g, casadi.gradient(g, v)), d, gradient_rows=2)
    plain = Kernel(v, casadi.exp(v[0] / 3) * v[1])
    x, data = casadi.SX.sym("x", 4), casadi.SX.sym("data", 2)
    program = Program(State({}))
    columns = casadi.horzcat(casadi.vertcat(x[:2] ** 2, data[0]), casadi.vertcat(x[1:3], data[1]))
    first = program.call(with_gradient, columns)
    second = program.call(plain, first[1:, :] * x[3])
    third = program.call(plain, casadi.vertcat(second[0] * first[0, 1], x[0]))
    results = [third**2 + x[2] * second[1], casadi.vertcat(first[0, 0] * x[3], second.T)]
    chain = Chain(x, data, results, program.calls)
    chain._is_tiny = False  # or it would take the same way as the reference

    p = casadi.SX.sym("p", 14)
    symbols = [call.outputs for call in program.calls]
    formulas = [call.kernel.value(call.inputs) for call in program.calls]
    _, inlined = casadi.substitute_inplace(symbols, formulas, results, False)
    written = casadi.Function("written", [x, data], [casadi.vcat(inlined)])
    scaled = p[10:] * written(p[2:6] + p[6:10] * x, p[:2])
    return chain, Functions(casadi.Function("values", [x, p], [scaled[0], scaled[1:]]))


@pytest.fixture
def point():
    random = np.random.default_rng(1)
    return random.uniform(0.2, 1, 4), random.uniform(0.2, 1, 14)


def assert_same(found, expected):
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours.full(), theirs.full(), rtol=1e-12, atol=1e-14)


def test_values_and_jacobian(programs, point):
    chain, written = programs
    assert_same(chain.jacobian(*point), written.jacobian(*point))
    assert_same(chain.flat(*point), written.values(*point))


def test_hessian(programs, point):
    chain, written = programs
    arguments = (*point, 0.7, [1.0, -2.0, 3.0])
    assert_same([chain.hessian(*arguments)], [written.hessian(*arguments)])


def test_frozen_jacobian_is_exact_with_the_curvature_of_its_point_only(programs, point):
    chain, written = programs
    curvature = chain.curvature(*point)
    assert_same(chain.frozen_jacobian(*point, curvature), written.jacobian(*point))
    without = chain.frozen_jacobian(*point, 0 * curvature)[3]
    assert not np.allclose(without.full(), written.jacobian(*point)[3].full())
