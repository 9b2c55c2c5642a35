import math
import pickle

import numpy as np
import pytest
from scipy import stats
from transforms import inputs_of

import rbo_models as rbo
from rbo_models.algebra.state import evaluate


def pearson(variables, count=60):
    """The correlation matrix by a product rule."""
    u, weights = np.polynomial.hermite_e.hermegauss(count)
    grids = np.meshgrid(*[u] * len(variables))
    products = np.prod(np.meshgrid(*[weights] * len(variables)), axis=0).ravel()
    known = {x.u_variable: grid.ravel() for x, grid in zip(variables, grids, strict=True)}
    values = evaluate(variables, known | inputs_of(sum(variables), None))
    covariance = np.cov(values, aweights=products, ddof=0)
    return covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))


def normal_correlation(x, y):
    return evaluate([y.standard], {x.u_variable: 1.0, y.u_variable: 0.0} | inputs_of(y, None))[0]


def lognormals(cov=0.5):
    return [rbo.Lognormal(name, mean=1, cov=cov) for name in "xy"]


@pytest.mark.parametrize("cov", [0.5, rbo.Parameter("cov", 0.5)])
def test_lognormals_next_to_perfect_correlation(cov):
    x, y = rbo.correlated(lognormals(cov), [[1, 0.999], [0.999, 1]])
    exact = math.log(1 + 0.999 * 0.25) / math.log(1.25)
    assert normal_correlation(x, y) == pytest.approx(exact, abs=1e-12)
    assert exact == pytest.approx(0.9991036, abs=5e-8)


def test_an_unreachable_correlation_names_the_limit():
    with pytest.raises(rbo.ModelError, match=r"'x' and 'y' must lie between -0.8 and 1, .* -0.9"):
        rbo.correlated(lognormals(), [[1, -0.9], [-0.9, 1]])


def test_uniforms():
    x, y = rbo.correlated([rbo.Uniform("x", 0, 1), rbo.Uniform("y", 2, 5)], -0.7)
    assert normal_correlation(x, y) == pytest.approx(2 * math.sin(-0.7 * math.pi / 6), abs=1e-12)


@pytest.mark.parametrize("is_moving", [False, True])
@pytest.mark.parametrize(
    ("first", "second", "rho"),
    [
        (rbo.Weibull, rbo.Gumbel, 0.9),
        (rbo.Frechet, rbo.Exponential, -0.5),
        (rbo.Gamma, rbo.Beta, 0.6),
        (rbo.Lognormal, rbo.Normal, -0.8),
        (rbo.Lognormal, rbo.Weibull, 0.3),
    ],
)
def test_the_pearson_correlation_is_met(first, second, rho, is_moving):
    mean = rbo.Parameter("mean", 0.4) if is_moving else 0.4
    pair = rbo.correlated([first("x", mean, 0.15), second("y", mean, 0.1)], rho)
    assert pearson(pair)[0, 1] == pytest.approx(rho, abs=1e-8)


@pytest.mark.parametrize("entry", [0.5, rbo.Parameter("rho", 0.5)])
def test_three_variables(entry):
    variables = [
        rbo.Truncated(rbo.Normal("x", 1, 1), lower=0),
        rbo.Continuous("y", stats.logistic()),
        rbo.Gumbel("z", mean=rbo.Parameter("mean", 3), cov=0.2),
    ]
    matrix = [[1, entry, -0.3], [entry, 1, 0], [-0.3, 0, 1]]
    dependent = pickle.loads(pickle.dumps(rbo.correlated(variables, matrix)))
    expected = np.array([[1, 0.5, -0.3], [0.5, 1, 0], [-0.3, 0, 1]])
    assert pearson(dependent, 30) == pytest.approx(expected, abs=1e-7)


def test_the_originals_stay_independent_and_cannot_be_mixed_in():
    originals = lognormals()
    _, y = rbo.correlated(originals, 0.5)
    assert pearson(originals)[0, 1] == pytest.approx(0, abs=1e-12)
    with pytest.raises(rbo.ModelError, match="named 'x'"):
        rbo.LimitState("mixed", originals[0] - y).analyze()


def test_stated_correlations_can_be_read_back():
    x, y, z = rbo.correlated(NORMALS, [[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]])
    assert float(x.correlations["y"]) == float(y.correlations["x"]) == 0.5
    assert not z.correlations and not NORMALS[0].correlations


def test_beta_of_correlated_normals():
    r, s = rbo.correlated([rbo.Normal("r", 10, 2), rbo.Normal("s", 4, 1)], 0.5)
    assert rbo.LimitState("margin", r - s).analyze().beta == pytest.approx(6 / math.sqrt(3))


NORMALS = [rbo.Normal(name, 0, 1) for name in "xyz"]


@pytest.mark.parametrize(
    ("variables", "matrix", "message"),
    [
        (NORMALS, np.eye(2), "3 x 3"),
        (NORMALS[:2], [[1, 0.5], [0.5]], "2 x 2"),
        (NORMALS[:2], [[1, 0.5], [0.4, 1]], "symmetric"),
        (NORMALS[:2], [[4, 0.5], [0.5, 1]], "not covariances"),
        (NORMALS[:2], math.nan, "'x' and 'y' is nan"),
        (NORMALS[:2], 1, "use one variable"),
        (NORMALS, -0.6, "not positive definite"),
        (NORMALS[:1] * 2, 0.5, "twice"),
        (NORMALS[0], 0.5, "a list"),
        ([NORMALS[0], 2 * NORMALS[1]], 0.5, "not a random variable"),
        ([NORMALS[0], rbo.Normal("y", NORMALS[0], 1)], 0.5, "conditional on 'x'"),
        (rbo.correlated(NORMALS[:2], 0.5), 0.5, "correlated already"),
        ([NORMALS[0], rbo.Frechet.from_parameters("y", scale=1, shape=2)], 0.1, "no finite"),
    ],
)
def test_wrong_input_is_refused(variables, matrix, message):
    with pytest.raises(rbo.ModelError, match=message):
        rbo.correlated(variables, matrix)


@pytest.mark.parametrize(
    ("variables", "rho", "message"),
    [
        (lognormals(), -0.9, "lower limit"),
        ([rbo.Exponential(name, 1, 1) for name in "xy"], -0.7, "lower limit"),
        (NORMALS, -0.6, "not positive definite"),
    ],
)
def test_a_wrong_parameter_is_refused_once_known(variables, rho, message):
    dependent = rbo.correlated(variables, rbo.Parameter("rho", rho))
    with pytest.raises(rbo.ModelError, match=message):
        rbo.LimitState("sum", 9 - sum(dependent)).analyze()
