"""Many outputs from one run, and the runs that whole problems take."""

import math

import numpy as np
import pandas as pd
import pytest
from black_boxes import short_column, ten_bar_truss, youn_choi, youn_choi_run

import rbo_models as rbo
from rbo_models import cases

X, Y = rbo.Normal("x", 0, 1), rbo.Normal("y", 0, 1)
NAMES = ["near", "far"]


def planes(x, y):
    return 3 - x, 5 - 0.6 * x - 0.8 * y


def betas(box):
    return [rbo.LimitState("g", output).analyze().beta for output in box]


def test_the_ten_bar_truss_takes_fewer_than_3000_runs():
    problem, box, optimum = ten_bar_truss()
    result = problem.solve()
    assert result.objective == pytest.approx(optimum, rel=1e-6)
    assert result.details["fe"]["calls"] == box.calls <= 3000

    in_formulas = cases.load("ten-bar-truss").solve()
    assert result.betas == pytest.approx(in_formulas.betas, abs=2e-3)
    result.to_dict()
    assert box.calls == result.details["fe"]["calls"]


def test_the_short_column_with_a_gradient_takes_at_most_54_runs():
    problem, box, optimum = short_column(gradient=True)
    assert problem.solve().objective == pytest.approx(optimum, rel=1e-6)
    assert box.calls <= 54


def test_limit_states_far_from_active_cost_few_runs():
    def runs(count):
        size = rbo.Design("size", lower=1, upper=20)
        loads = [rbo.Lognormal(f"load{k}", mean=1, cov=0.2) for k in range(8)]
        shares = np.random.default_rng(0).uniform(0.3, 0.6, (count, 8))
        shares[0] = 1
        box = rbo.BlackBox("fe", lambda d, *q: shares @ q / d, [size, *loads], outputs=count)
        limits = [rbo.LimitState(f"g{k}", 1 - x).beta >= 3 for k, x in enumerate(box)]
        rbo.Problem(minimize=size, subject_to=limits).solve()
        return box.calls

    assert (runs(9) - runs(1)) / 8 < runs(1) / 3


def test_a_far_saddle_does_not_hide_a_near_failure():
    """Along the axis of z, g fails at 7. The oblique points at about 3.6 are the nearest."""
    size, z = rbo.Design("size", lower=7, upper=30), rbo.Normal("z", 0, 1)
    box = rbo.BlackBox("fe", lambda d, x, y, z: d - z - x * y, [size, X, Y, z])
    result = rbo.Problem(minimize=size, subject_to=[rbo.LimitState("g", box).beta >= 4]).solve()
    assert result.objective == pytest.approx((4**2 + 1) / 2, rel=1e-5)


def test_an_infeasible_problem_is_found_out_in_few_runs():
    size = rbo.Design("size", lower=1, upper=2)
    box = rbo.BlackBox("fe", lambda d, x, y: d - x - 0.1 * y**2, [size, X, Y])
    with pytest.raises(rbo.SolveError, match="infeasible"):
        rbo.Problem(minimize=size, subject_to=[rbo.LimitState("g", box).beta >= 3]).solve()
    assert box.calls < 1000


@pytest.mark.parametrize(
    "run",
    [
        planes,
        lambda x, y: np.array(planes(x, y)),
        lambda x, y: {"unused": 0, **dict(zip(NAMES[::-1], planes(x, y)[::-1], strict=True))},
        lambda x, y: pd.Series(planes(x, y)[::-1], NAMES[::-1]),
    ],
    ids=["tuple", "array", "dictionary", "series"],
)
def test_outputs_are_read_by_position_or_name(run):
    box = rbo.BlackBox("fe", run, [X, Y], outputs=NAMES)
    assert betas(box) == pytest.approx([3, 5])
    assert box["far"] is box[1] is box[-1] is box[1:][0]
    assert (len(box), repr(box["far"])) == (2, "fe[far]")


@pytest.mark.parametrize("is_together", [False, True])
def test_a_jacobian_serves_all_outputs(is_together):
    def jacobian(a, b):
        s, t, n = (a + b - 5) / 15, (a - b - 12) / 60, -80 / (a**2 + 8 * b + 5) ** 2
        return [[a * b / 10, a**2 / 20], [s + t, s - t], [2 * a * n, 8 * n]]

    by_differences = youn_choi()
    means = list(by_differences.problem.designs.values())
    sizes = [rbo.Normal(f"x{k}", mean=mean, std=0.3) for k, mean in enumerate(means)]
    run = (lambda *x: (youn_choi_run(*x), jacobian(*x))) if is_together else youn_choi_run
    box = rbo.BlackBox("fe", run, sizes, outputs=3, gradient=is_together or jacobian)
    limits = [rbo.LimitState(f"g{k}", g).beta >= 3 for k, g in enumerate(box)]
    result = rbo.Problem(minimize=sum(means), subject_to=limits).solve()
    by_differences.problem.solve()
    assert result.objective == pytest.approx(by_differences.optimum, rel=1e-6)
    assert box.calls < by_differences.box.calls


def test_a_wrong_row_of_a_jacobian_is_named():
    box = rbo.BlackBox(
        "fe", planes, [X, Y], outputs=NAMES, gradient=lambda *x: [[-1, 0], [-0.6, 1]]
    )
    with pytest.raises(rbo.ModelError, match=r"derivative of fe\[far\] by y"):
        betas(box)


def test_outputs_combine_in_one_limit_state_and_in_a_system():
    box = rbo.BlackBox("fe", lambda x, y: (3 - x, 4 - y), [X, Y], outputs=2)
    assert rbo.LimitState("either", rbo.minimum(*box)).analyze().beta == pytest.approx(3)
    assert rbo.LimitState("both", rbo.maximum(*box)).analyze().beta == pytest.approx(5)
    system = rbo.SeriesSystem("s", [rbo.LimitState(f"g{k}", g) for k, g in enumerate(box)])
    first, second = (math.erfc(beta / math.sqrt(2)) / 2 for beta in (3, 4))
    assert system.probability.evaluate() == pytest.approx(first + second - first * second, rel=1e-4)


def test_a_constant_argument_is_never_varied():
    seen = set()
    box = rbo.BlackBox("fe", lambda x, elements: seen.add(elements) or 3 - x, [X, 20])
    assert rbo.LimitState("g", box).analyze().beta == pytest.approx(3)
    assert seen == {20}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rbo.BlackBox("fe", planes, [X, Y], outputs=0), "from 1 to 2000"),
        (lambda: rbo.BlackBox("fe", planes, [X, Y], outputs=10**9), "from 1 to 2000"),
        (lambda: rbo.BlackBox("fe", planes, [X, Y], outputs="sag"), "list of their names"),
        (lambda: rbo.BlackBox("fe", planes, [X, Y], outputs=["a", "a"]), "two outputs named 'a'"),
        (lambda: rbo.BlackBox("fe", planes, [X, Y], outputs=NAMES)["sag"], "named near, far"),
        (lambda: rbo.BlackBox("fe", planes, [X, Y], outputs=2)[2], "from 0 to 1"),
        (lambda: rbo.BlackBox("fe", planes, [X, Y])[0], "outputs="),
        (lambda: betas([rbo.BlackBox("fe", planes, [X, Y])]), "outputs="),
        (lambda: betas([rbo.BlackBox("fe", planes, [X, Y], outputs=2)]), r"as in box\[0\]"),
        (lambda: betas(rbo.BlackBox("fe", planes, [X, Y], outputs=3)), "Return 3 real numbers"),
        (lambda: betas(rbo.BlackBox("fe", lambda x: {"near": x}, [X], outputs=NAMES)), "'far'"),
        (lambda: rbo.BlackBox("fe", planes, [X, Y], undefined="fail"), "'failure' or 'safe'"),
        (lambda: rbo.BlackBox("fe", planes, [X, Y], surrogate="yes"), "True or False"),
        (lambda: rbo.BlackBox("fe", planes, [X, Y], executor=4), "executor of the black box 'fe'"),
    ],
)
def test_wrong_input_is_refused(make, message):
    with pytest.raises(rbo.ModelError, match=message):
        make()


def test_a_transposed_jacobian_is_refused():
    box = rbo.BlackBox(
        "fe", lambda x, y: (x, y, x), [X, Y], outputs=3, gradient=lambda x, y: np.ones((2, 3))
    )
    with pytest.raises(rbo.ModelError, match=r"shape \(2, 3\).*2 numbers for each of 3 outputs"):
        betas(box)


def test_limit_states_of_different_sizes_are_searched_together():
    size, z = rbo.Design("size", lower=1, upper=10), rbo.Normal("z", 0, 1)
    box = rbo.BlackBox("fe", lambda d, x, y: (d - x, d - y), [size, X, Y], outputs=2)
    limits = [rbo.LimitState(name, g).beta >= 3 for name, g in (("a", box[0]), ("b", box[1] - z))]
    assert rbo.Problem(minimize=size, subject_to=limits).solve().objective == pytest.approx(18**0.5)
