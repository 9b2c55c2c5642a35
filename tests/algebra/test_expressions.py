"""The expression language, and its special functions against mpmath."""

import math
import pickle
import subprocess
import sys

import casadi
import mpmath
import numpy as np
import pytest

import rbo_models as rbo
from rbo_models.algebra.program import lower_formulas

X = rbo.Design("x")
FORMULAS = {
    "arithmetic": (lambda x: (2 - x) * (x + 1) / (3 * x) - -x, None),
    "powers": (lambda x: x**3 + 2**x + x**x + x**-0.5, None),
    "absolute": (lambda x: abs(x - 2), None),
    "scalars": (lambda x: np.float32(0.5) * x + np.int64(2) / x - np.array(1.0), None),
    "ufuncs": (lambda x: np.sqrt(x) + np.exp(x) * np.log(x) + np.sin(x) / np.cos(x), None),
    "more ufuncs": (lambda x: np.hypot(x, 2) + np.square(x) + np.tanh(x) + np.log10(x), None),
    "extremes": (lambda x: rbo.maximum(x, 1, 2 * x) + rbo.minimum(x, 1), lambda x: 3 * x),
    "erf": (rbo.erf, math.erf),
}


def lowered(formula):
    """The value and the slope in the form that solvers and exports get."""
    symbol = casadi.SX.sym("x")
    (value,) = lower_formulas([formula], {X: symbol})
    return casadi.Function("f", [symbol], [value, casadi.gradient(value, symbol)])


@pytest.mark.parametrize("name", FORMULAS)
def test_formulas_have_the_value_that_floats_give(name):
    formula, on_floats = FORMULAS[name]
    expected = float((on_floats or formula)(0.7))
    assert formula(X).evaluate({"x": 0.7}) == pytest.approx(expected, rel=1e-7)
    assert float(lowered(formula(X))(0.7)[0]) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("u", [-25, -12, -9, -8, -3, -1e-3, 0, 0.5, 4, 8])
def test_the_normal_integral_keeps_its_digits_in_the_tail(u):
    value, slope = map(float, lowered(rbo.normal_cdf(X))(u))
    assert value == pytest.approx(float(mpmath.ncdf(u)), rel=1e-8, abs=0)
    assert slope == pytest.approx(float(mpmath.npdf(u)), rel=1e-8, abs=1e-15 * (u > 0))
    assert rbo.erfc(X).evaluate({"x": -u}) == pytest.approx(float(mpmath.erfc(-u)), 1e-8, abs=0)


@pytest.mark.parametrize("u", [-1e6, -60, 60, 1e6])
def test_the_normal_integral_is_finite_beyond_its_table(u):
    value, slope = map(float, lowered(rbo.normal_cdf(X))(u))
    assert (value, slope) == pytest.approx((float(u > 0), 0), abs=1e-290)


def test_a_long_sum_needs_no_recursion():
    total = sum(index * X for index in range(5000))
    assert pickle.loads(pickle.dumps(total)).evaluate({"x": 2}) == 5000 * 4999
    assert len(str(total)) < 500


def test_text_has_only_the_brackets_that_it_needs():
    y = rbo.Parameter("y", 1)
    assert str((X + y) * 2 - (X - y) / (X * y) >= 1) == "(x + y)*2 - (x - y)/(x*y) >= 1"


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: rbo.Design("a", lower=2, upper=1), "'a' has its lower bound 2 above"),
        (lambda: rbo.Design("a", lower=0, upper=1, start=2), "'a' starts at 2"),
        (lambda: rbo.Design("a", lower=X), "Write that bound as a constraint"),
        (lambda: rbo.Design(3), "needs a name"),
        (lambda: rbo.Parameter("a", "1"), "'a' must be a number"),
        (lambda: X + "1", "must be a number or an expression"),
        (lambda: X / 0, "divided by zero"),
        (lambda: rbo.log(-1), "Check the model's data"),
        (lambda: np.floor(X), "floor"),
    ],
)
def test_wrong_input_is_named(build, cause):
    with pytest.raises(rbo.ModelError, match=cause):
        build()


def test_a_fresh_process_unpickles_operations_that_it_has_not_imported():
    formula = rbo.Gumbel("load", mean=0, std=1).transform(X)
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).evaluate({'x': 0}))"
    median = subprocess.check_output([sys.executable, "-c", code], input=pickle.dumps(formula))
    assert float(median) == pytest.approx(
        -(math.log(math.log(2)) + np.euler_gamma) * 6**0.5 / np.pi
    )
