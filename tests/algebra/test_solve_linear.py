"""Linear systems of expressions: values, derivatives and errors."""

import pickle

import casadi
import numpy as np
import pytest
from outside import objective_at
from scipy import sparse

import rbo_models as rbo
from rbo_models.algebra.equations.band import Band, BandFactors
from rbo_models.algebra.equations.cholesky import CholeskyFactors
from rbo_models.algebra.kernel import run_once
from rbo_models.algebra.state import evaluate


def unsymmetric(a, b, c):
    """It has a zero on its diagonal, so it needs row exchanges."""
    return [[0, a * b, 1, 0], [2 + c, a, 0, b / c], [1, 0, 3 * a - b, 0], [a * b, 0, c**2, 4]]


def test_values_are_those_of_numpy():
    a, b, c = (rbo.Design(name) for name in "abc")
    solution = rbo.solve_linear(unsymmetric(a, b, c), [[1, a], [b, 0], [0, 2], [a * c, 1]])
    expected = np.linalg.solve(unsymmetric(2, 3, 5), [[1, 2], [3, 0], [0, 2], [10, 1]])
    found = [[x.evaluate({"a": 2, "b": 3, "c": 5}) for x in row] for row in solution]
    assert np.array(found) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, lambda x: x])
def test_a_matrix_of_numbers(form):
    matrix, load = form([[4, -1], [-1, 3]]), rbo.Parameter("load", 11)
    assert [float(x) for x in rbo.solve_linear(matrix, [11, 0])] == pytest.approx([3, 1])
    assert [x.evaluate() for x in rbo.solve_linear(matrix, [load, 0])] == pytest.approx([3, 1])


def test_a_matrix_from_products_of_arrays_keeps_a_narrow_band():
    springs = np.array([rbo.Design(f"k{i}", start=i + 1) for i in range(30)])
    stretch = (np.eye(30) - np.eye(30, k=-1))[:, np.random.default_rng(0).permutation(30)]
    moved = rbo.solve_linear(stretch.T * springs @ stretch, stretch.sum(axis=0))
    assert (stretch.sum(axis=0) @ moved).evaluate() == pytest.approx(sum(1 / np.arange(1, 31)))
    assert moved[0].operands[0].operands[0].operands[0].operation.matrix.band.width == 1


def test_an_array_of_objects_can_be_changed_in_place():
    matrix, k = np.eye(2, dtype=object), rbo.Parameter("k", 4)
    matrix *= k
    assert rbo.solve_linear(matrix, [1, 2])[1].evaluate() == 0.5
    with pytest.raises(rbo.ModelError, match="dtype=object"):
        floats = np.eye(2)
        floats *= k


def test_arrays_of_points_are_solved_at_once_and_a_singular_one_spoils_no_other():
    k = rbo.Design("k")
    first, _ = rbo.solve_linear([[k, 1], [1, 1]], [1, 0])
    points = np.array([3, 1, np.nan, np.inf, 1e-320, 5, 1e308, -1])
    (found,) = evaluate([first], {k: points})
    assert found[[0, 4, 5, 7]] == pytest.approx([0.5, -1, 0.25, -0.5])
    assert np.isnan(found[1:4]).all()


@pytest.mark.parametrize("sides", [1, 100])
def test_band_factors_against_dense_ones(sides):
    random, size = np.random.default_rng(1), 40
    pattern = np.eye(size, dtype=bool) | (random.random((size, size)) < 0.04)
    rows, columns = np.nonzero(pattern | pattern.T)
    entries, dense = random.standard_normal((5, len(rows))), np.zeros((5, size, size))
    dense[:, rows, columns] = entries
    factors = BandFactors(Band(size, rows, columns), entries)
    right = random.standard_normal((sides, 5, size))
    for transposed, product in [(False, "mij,smj->smi"), (True, "mji,smj->smi")]:
        found = factors.solve(right, transposed)
        assert np.einsum(product, dense, found) == pytest.approx(right, abs=1e-9)
    assert list(factors.signatures) == list(np.linalg.det(dense) < 0)


@pytest.mark.parametrize("size", [6, 90])
def test_cholesky_factors_notice_two_negative_eigenvalues_and_still_solve(size):
    random = np.random.default_rng(2)
    axes = np.linalg.qr(random.standard_normal((size, size)))[0]
    spectra = np.ones((7, size)) + random.random(size)
    spectra[1, :2], spectra[3, 0], spectra[4, 0], spectra[6, :4] = -1, -1, 0, -2
    dense = axes * spectra[:, None] @ axes.T
    dense[5, 2, 2] = np.nan
    band = Band(size, *np.indices((size, size)).reshape(2, -1))
    factors, right = CholeskyFactors(band, dense.reshape(7, -1)), random.random((2, 7, size))
    found, regular = factors.solve(right), [0, 1, 2, 3, 6]
    assert np.einsum("mij,smj->smi", dense, found)[:, regular] == pytest.approx(right[:, regular])
    assert np.isnan(found[:, [4, 5]]).all()
    assert list(factors.signatures[regular] > 0) == [False, True, False, True, True]


def test_a_matrix_that_is_symmetric_only_near_the_start_is_exported_as_it_is():
    x = rbo.Design("x", lower=0, upper=5, start=0.5)
    first, _ = rbo.solve_linear([[4, 1 + rbo.maximum(0, x - 1)], [1, 3]], [1, 1])
    program = rbo.Problem(minimize=first).to_casadi()
    exact = np.linalg.solve([[4, 5], [1, 3]], [1, 1])[0]
    assert objective_at(program, {"x": 5}) == pytest.approx(exact)


def test_an_ill_conditioned_matrix_gives_a_warning():
    k = rbo.Design("k", lower=1, upper=2)
    with pytest.warns(UserWarning, match="ill-conditioned"):
        rbo.solve_linear([[k + 1e11, -1e11], [-1e11, 1e11]], [0, 1])


def chained(solve, a, b, c, kink=abs):
    first = solve(unsymmetric(a, b, c), [1, b, 0, a * c])
    second = solve([[3 + first[0] ** 2, a], [first[1], 2 + c]], [first[2], b])
    return a * second[0] * first[3] - kink(second[1] - c)


def by_casadi(matrix, right):
    return casadi.solve(casadi.blockcat(matrix), casadi.vcat(right))


@pytest.mark.parametrize("kernel", ["kernel", "corner_kernel"])
def test_derivatives_of_two_chained_systems_against_casadi(kernel):
    size = rbo.Design("size", start=2)
    a = rbo.Normal("a", mean=size, std=1)
    b, c = (rbo.Normal(name, mean=0, std=1) for name in "bc")
    surface = rbo.LimitState("g", chained(rbo.solve_linear, a, 3 + b, 5 + c)).surface()
    ours = getattr(surface.template, kernel)

    weight, u, d = (casadi.SX.sym(name, n) for name, n in [("w", 1), ("u", 3), ("d", 1)])
    by_name = dict(zip([x.name for x in surface.u_variables], casadi.vertsplit(u), strict=True))
    gaps = []

    def blend(x):
        gaps.append(2 * x)
        return (2 * weight - 1) * x

    kink = blend if kernel == "corner_kernel" else casadi.fabs
    g = chained(by_casadi, d + by_name["a"], 3 + by_name["b"], 5 + by_name["c"], kink)
    variables = casadi.vertcat(*[weight] * len(gaps), u, d)
    outputs = casadi.vertcat(*gaps, g, casadi.gradient(g, u))
    weights = np.cos(np.arange(outputs.numel()))
    hessian, _ = casadi.hessian(casadi.dot(casadi.DM(weights), outputs), variables)
    exact = casadi.Function(
        "exact", [variables], [outputs, casadi.jacobian(outputs, variables), hessian]
    )

    x = [0.3] * len(gaps) + [0.2, -0.4, 0.7, 2]
    inputs = np.concatenate([x, [formula.evaluate() for formula in surface.deterministic[1:]]])
    value, jacobian, hessian = (part.full().ravel("F") for part in exact(x))
    assert run_once(ours.mapped("value", 1), inputs)[0] == pytest.approx(value, rel=1e-10)
    assert run_once(ours.mapped("jacobian", 1), inputs)[0] == pytest.approx(jacobian, abs=1e-12)
    assert run_once(ours.mapped("hessian", 1), inputs, weights)[0] == pytest.approx(
        hessian, abs=1e-5
    )
    assert run_once(ours.in_formulas().value, inputs)[0] == pytest.approx(value, rel=1e-10)


def springs_in_series():
    """The tip moves by 1 / a + 4 / b. For a given a + b, that is least where b = 2 a."""
    a, b = (rbo.Design(name, lower=0.1, upper=50) for name in "ab")
    return a + b, rbo.solve_linear([[a + b / 4, -b / 4], [-b / 4, b / 4]], [0, 1])[1]


@pytest.mark.parametrize("solver", ["ipopt", "joint5", "slsqp", "nested", "sora"])
def test_in_a_constraint_and_in_an_objective(solver):
    total, tip = springs_in_series()
    limited = rbo.Problem(minimize=total, subject_to=[tip <= 1]).solve(solver)
    assert limited.design == pytest.approx({"a": 3, "b": 6}, rel=1e-4)
    assert limited.active[0].shadow_price == pytest.approx(-9, rel=1e-4)
    assert rbo.Problem(minimize=total + 4 * tip).solve(solver).objective == pytest.approx(12)


def test_constraints_share_one_solution_also_after_pickling():
    springs = [rbo.Design(f"k{i}", lower=1, upper=9) for i in range(3)]
    moved = rbo.solve_linear(np.diag(springs), [2, 3, 4])
    problem = rbo.Problem(minimize=sum(springs), subject_to=[x <= 1 for x in moved])
    copied = pickle.loads(pickle.dumps(problem))
    assert len({x.left.operands[0].operands[0] for x in copied.constraints}) == 1
    assert copied.solve().objective == pytest.approx(9)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_units_that_differ_widely_are_no_singularity(unit):
    k = rbo.Parameter("k", 2)
    first, second = rbo.solve_linear([[k, unit], [unit, unit**2]], [1, 0])
    assert (first.evaluate(), unit * second.evaluate()) == pytest.approx((1, -1))


def test_a_matrix_that_is_always_singular_is_refused_at_once():
    k, load = rbo.Design("k", lower=1, upper=9), rbo.Normal("load", mean=1, std=1)
    with pytest.raises(rbo.ModelError, match=r"singular.*x\[[12]\]"):
        rbo.solve_linear([[1, 0, 0], [0, 0.1 * k, -0.3 * k], [0, -0.3 * k, 0.9 * k]], [0, 1, load])


def test_a_matrix_that_is_singular_at_a_design_says_so_there():
    k, size = rbo.Parameter("k", 1), rbo.Design("size", lower=1, upper=9)
    moved = rbo.solve_linear([[k * size, size], [1, 1]], [1, 0])[0]
    random = rbo.solve_linear([[k * size, size], [1, 1]], [rbo.Normal("load", 1, 1), 0])[0]
    mode = rbo.LimitState("g", rbo.minimum(3 - random, 3 - rbo.Normal("other", 0, 1)))
    index = mode.beta
    for use in (
        lambda: rbo.sample(mode, {"size": 2}, method="crude"),
        lambda: moved.evaluate({"size": 2}),
        lambda: index.evaluate({"size": 2}),
        rbo.Problem(minimize=moved).solve,
        rbo.Problem(minimize=size, subject_to=[moved <= 1]).solve,
        rbo.Problem(minimize=size, subject_to=[index >= 3]).solve,
    ):
        with pytest.raises((rbo.ModelError, rbo.SolveError), match="solve_linear is singular"):
            use()


@pytest.mark.parametrize(
    ("matrix", "right", "cause"),
    [
        ([[1, 2, 3], [4, 5, 6]], [1, 2], "must be square"),
        ([[1, 2], [3]], [1, 2], "differ in length"),
        ([], [], "must be square"),
        (3, [1], "must be a list"),
        (np.eye(2), [1, 2, 3], "has 2 rows"),
        (np.eye(2), {0: 1}, "must be a list"),
        ([[1, "2"], [3, 4]], [1, 2], r"\[0, 1\] of the matrix"),
        ([[1, 2], [np.nan, 4]], [1, 2], r"\[1, 0\] of the matrix"),
        (np.eye(2), [1, None], r"\[1\] of the right side"),
        (sparse.eye_array(5001), np.ones(5001), "limit is 5,000"),
    ],
)
def test_bad_input_is_named(matrix, right, cause):
    with pytest.raises(rbo.ModelError, match=cause):
        rbo.solve_linear(matrix, right)


@pytest.mark.parametrize("upper", [220, 400])
def test_a_double_singularity_is_found_also_if_the_start_has_buckled(upper):
    stiffness, load = rbo.Design("k", 1, upper), rbo.Normal("p", 100, 15)
    sway = rbo.solve_linear([[stiffness - load, 0], [0, stiffness - load]], [1, 1])[0]
    mode = rbo.LimitState("g", rbo.minimum(5 - abs(sway), 9.5 - rbo.Normal("other", 0, 1)))
    assert mode.analyze({"k": 200}).beta == pytest.approx((100 - 1 / 5) / 15)


def test_a_matrix_is_symmetric_also_if_its_products_are_written_in_another_order():
    area, height = rbo.Normal("area", 1, 0.3), rbo.Parameter("height", 3)
    length, matrix = rbo.sqrt(16 + height**2), np.zeros((2, 2), dtype=object)
    for way, modulus in ((1, 2e5), (-1, 4e5)):
        cosines = np.array([way * 4 / length, height / length])
        matrix += np.outer(modulus * area / length * cosines, cosines)
    sag = rbo.solve_linear(matrix, [0, -100])[1]
    mode = rbo.LimitState("g", rbo.minimum(0.5 - abs(sag), 9.5 - rbo.Normal("other", 0, 1)))
    sag_at_unit_area = 100 / (4 * 0.6**2) * (5 / 2e5 + 5 / 4e5)
    assert mode.analyze().beta == pytest.approx((1 - sag_at_unit_area / 0.5) / 0.3)


def test_a_failed_solve_names_a_matrix_that_has_become_ill_conditioned():
    gap = rbo.Design("gap", lower=1e-6, upper=1, start=0.5)
    second = rbo.solve_linear([[1, 1], [1, 1 + gap**2]], [0, gap**2])[1]
    problem = rbo.Problem(minimize=second * rbo.log(gap) ** 4)
    with pytest.raises(rbo.SolveError, match="ill-conditioned"):
        problem.solve("joint5", start={"gap": 1e-6}, max_iterations=1)
