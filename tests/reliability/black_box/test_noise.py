"""Outputs with few digits or with noise, against closed forms."""

import math
import random

import numpy as np
import pytest
from black_boxes import printed, short_column, youn_choi
from scipy.special import ndtr

import rbo_models as rbo

DATA = {"E": (3e7, 3e6), "F": (3e4, 9e3), "L": (255, 3), "I": (400, 30)}
SAG_BETA = 2.526431  # the sag is lognormal


def sag(modulus, force, length, inertia):
    return force * length**3 / (3 * modulus * inertia)


def disturbed(function, size):
    """The function with relative noise, which is the same for the same arguments."""
    return lambda *x: function(*x) * (1 + size * random.Random(repr(x)).gauss())


def cantilever(run, **options):
    box = rbo.BlackBox("sag", run, [rbo.Lognormal(name, *x) for name, x in DATA.items()], **options)
    return rbo.LimitState("g", 30 - box)


NOISY = {
    **{f"{digits} digits": printed(sag, digits) for digits in (12, 10, 8, 6, 5, 4)},
    "two decimals": lambda *x: round(sag(*x), 2),
    "single precision": lambda *x: np.float32(sag(*x)),
    "rounded input": lambda *x: sag(*(float(f"{value:.4e}") for value in x)),
    "solver noise": disturbed(sag, 1e-4),
    "ripples": lambda *x: sag(*x) * (1 + 1e-5 * math.sin(40 * x[3])),
    "noise near failure only": lambda *x: disturbed(sag, 1e-5 * (sag(*x) > 25))(*x),
}


@pytest.mark.parametrize("kind", NOISY)
def test_the_index_is_as_accurate_as_the_result_says(kind):
    mode = cantilever(NOISY[kind])
    result = rbo.Problem(minimize=rbo.Design("d", 0, 1), subject_to=[mode.beta >= 1]).solve()
    assert result.betas["g"] == pytest.approx(SAG_BETA, abs=2e-3)

    found = mode.analyze()
    stated = [float(x.split("about ")[1].split(",")[0]) for x in found.notes if "accurate" in x]
    assert abs(found.beta - SAG_BETA) <= 1.5 * max([*stated, 5e-6]) < 0.01


@pytest.mark.parametrize("kind", NOISY)
def test_sorm_takes_no_noise_for_curvature(kind):
    """The surface is a plane in standard space."""
    assert rbo.SecondOrder(cantilever(NOISY[kind])).analyze().factor == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("gradient", [None, printed(lambda x, y, z: (0.3 * x, -0.1 * y, -1), 5)])
def test_sorm_finds_true_curvatures_under_rounding(gradient):
    run = printed(lambda x, y, z: 10 + 0.15 * x * x - 0.05 * y * y - z, 5)
    box = rbo.BlackBox("bowl", run, [rbo.Normal(x, 0, 1) for x in "xyz"], gradient=gradient)
    found = rbo.SecondOrder(rbo.LimitState("g", box - 7)).analyze()
    assert found.probability == pytest.approx(ndtr(-3) / math.sqrt(1.9 * 0.7), rel=0.01)


def test_slow_ripples_give_a_right_factor_or_a_warning():
    def rippled(*x):
        return sag(*x) * (1 + 1e-3 * math.sin(x[3]))

    try:
        found = rbo.SecondOrder(cantilever(rippled)).analyze()
    except rbo.ModelError as error:
        assert "noise" in str(error)
    else:
        assert abs(found.factor - 1) < 0.02 or any("uncertain by up to" in x for x in found.notes)


def test_too_much_noise_is_named():
    with pytest.raises(rbo.ModelError, match=r"noise of the black box 'sag' is too large.*digits"):
        cantilever(disturbed(sag, 0.03)).analyze()


@pytest.mark.parametrize("digits", [None, 6])
def test_a_hidden_kink_is_named_or_passed_safely(digits):
    x, y = rbo.Normal("x", 0, 1), rbo.Normal("y", 0, 1)
    box = rbo.BlackBox("fe", printed(lambda x, y: 10 + max(3 - x, 4 - y), digits), [x, y])
    try:
        assert rbo.LimitState("g", box - 10).analyze().beta == pytest.approx(5, abs=0.01)
    except rbo.ModelError as error:
        assert "kink" in str(error) and "noise" not in str(error)


@pytest.mark.parametrize("options", [{}, {"gradient": True}])
def test_five_digits_give_the_optimum(options):
    problem, _, optimum = short_column(digits=5, **options)
    assert problem.solve().objective == pytest.approx(optimum, rel=1e-4)


def test_many_outputs_with_five_digits_give_the_optimum():
    problem, _, optimum = youn_choi(digits=5)
    assert problem.solve().objective == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parametrize("solver", ["auto", "ipopt", "sora", "nested", "SORM"])
def test_an_optimum_states_its_accuracy(solver):
    depth = rbo.Design("depth", lower=0.2, upper=2)
    variables = [rbo.Lognormal("load", mean=10, cov=0.2), rbo.Lognormal("E", mean=200, cov=0.05)]
    box = rbo.BlackBox("sag", disturbed(lambda p, e, d: p / (e * d**3), 1e-4), [*variables, depth])
    event = rbo.LimitState("g", 0.25 - box)
    if solver == "SORM":
        event, solver = rbo.SecondOrder(event), "auto"
    limit = event.beta >= 3
    result = rbo.Problem(minimize=depth, subject_to=[limit]).solve(solver)

    spread = math.sqrt(math.log(1.04 * 1.0025))
    exact = (0.2 * math.sqrt(1.0025 / 1.04) * math.exp(3 * spread)) ** (1 / 3)
    (note,) = [x for x in result.notes if "the objective is accurate" in x]
    stated = float(note.split("about ")[1].split(",")[0])
    assert abs(result.objective - exact) <= stated < 0.005
    assert 1e-4 < result.details["g"]["accuracy"] < 0.01
    assert len(result.active) == 1


def test_exact_values_get_no_note():
    assert cantilever(sag).analyze().notes == ()


@pytest.mark.parametrize("kind", ["ageing", "expectation"])
def test_grids_are_not_refined_below_the_noise(kind):
    size = rbo.Design("size", lower=1, upper=10)
    strength, load = rbo.Lognormal("R", mean=1, cov=0.1), rbo.Lognormal("S", mean=1, cov=0.25)
    box = rbo.BlackBox("fe", printed(lambda r, s, d: s / (r * d), 5), [strength, load, size])
    if kind == "ageing":
        risk = rbo.Ageing(rbo.LimitState("g", rbo.exp(-0.01 * rbo.time) - box)).cdf(50)
    else:
        risk = rbo.expectation(
            rbo.LimitState("g", math.exp(-0.5) - box).probability, over=[strength]
        )
    result = rbo.Problem(minimize=size, subject_to=[risk <= ndtr(-3)]).solve()
    spread = math.sqrt(math.log(1.01 * 1.0625))
    exact = math.sqrt(1.01 / 1.0625) * math.exp(0.5 + 3 * spread)
    assert result.objective == pytest.approx(exact, rel=1e-3)
    assert box.calls < 5000


def test_a_far_index_past_a_power_of_ten_keeps_its_accuracy():
    size, x = rbo.Design("size", lower=1, upper=10), rbo.Normal("x", 0, 1)
    run = printed(lambda d, x, y: (d - x, 96 + 0.6 * x + 0.8 * y), 4)
    box = rbo.BlackBox("fe", run, [size, x, rbo.Normal("y", 0, 1)], outputs=2)
    modes = rbo.LimitState("near", box[0]), rbo.LimitState("far", 102.03 - box[1])
    result = rbo.Problem(minimize=size, subject_to=[mode.beta >= 3 for mode in modes]).solve()
    assert abs(result.betas["far"] - 6.03) <= result.details["far"]["accuracy"]
    assert any("'far' has an index that is accurate" in note for note in result.notes)
