"""Outcrossing rates of series systems, against simulated paths and closed forms."""

import math
from functools import cache

import numpy as np
import pytest
from example_systems import frame, planes, standard, unit_rows
from load_paths import Paths, crossings
from scipy.special import ndtr

import rbo_models as rbo

# The columns belong to a fixed variable, two rectangular waves and two differentiable processes.
MIXED = [[2, 3, 1, 3, 1], [2, 2, 2, 3, 0], [1, 3, 0, 2, 2], [3, 1, 2, 0, 3], [0, -2, 0, -1, 1]]
SYSTEMS = {
    "jumps": unit_rows(np.array(MIXED) * [1, 1, 1, 0, 0]),
    "smooth": unit_rows(np.array(MIXED) * [1, 0, 0, 1, 1]),
    "mixed": unit_rows(MIXED),
}
BETAS = [1.5, 1.6, 1.55, 1.7, 1.9]
LOSSES = [1.0, 8.0, 3.0, 3.0, 0.0]


def variables():
    return [
        standard("fixed"),
        *(rbo.JumpProcess(standard(f"wave{x}"), rate=x) for x in (1.5, 0.7)),
        *(rbo.DifferentiableProcess(standard(f"smooth{x}"), omega=x) for x in (3, 1.5)),
    ]


@cache
def played():
    paths = Paths(count=40_000)
    rows = [paths.fixed(), paths.wave(1.5), paths.wave(0.7), paths.smooth(3), paths.smooth(1.5)]
    values = np.array(np.broadcast_arrays(*rows), dtype=np.float32)
    found = {}
    for kind, alphas in SYSTEMS.items():
        effects = np.tensordot(alphas.astype(np.float32), values, 1)
        margins = [beta - effect for beta, effect in zip(BETAS, effects, strict=True)]
        found[kind] = crossings(margins), crossings(margins, LOSSES)
    return found


def failures(modes, dependence, form="weighted"):
    return rbo.Crossings(rbo.SeriesSystem("system", modes, dependence), form)


@pytest.mark.parametrize("kind", SYSTEMS)
def test_rates_against_paths(kind):
    modes = planes(BETAS, SYSTEMS[kind], variables())
    (mean, error), _ = played()[kind]
    assert error < 0.012 * mean
    exact, bound, plain = (
        failures(modes, x).rate.evaluate() for x in ("multinormal", "ditlevsen", "sum")
    )
    assert exact == pytest.approx(mean, abs=3.5 * error)
    assert exact < bound < 0.9 * plain
    assert plain == pytest.approx(sum(rbo.Crossings(x).rate.evaluate() for x in modes))
    assert failures(modes, "multinormal", "simple").rate.evaluate() > exact

    sampled = rbo.sample(failures(modes, "sum"), cov=0.005)
    assert sampled.interval[0] < exact < sampled.interval[1]


@pytest.mark.parametrize("kind", SYSTEMS)
def test_different_losses_against_paths(kind):
    modes = planes(BETAS, SYSTEMS[kind], variables())
    _, (mean, error) = played()[kind]
    losses = dict(zip(modes, LOSSES, strict=True))
    exact, bound = (
        (x.rate * x.mean_loss(losses)).evaluate()
        for x in (failures(modes, "multinormal"), failures(modes, "ditlevsen"))
    )
    assert exact == pytest.approx(mean, abs=3.5 * error)
    assert exact < bound


def test_sampling_finds_the_rate_of_a_curved_system():
    def margins(exp, fixed, wave, gusts):
        return [2.2 - wave * exp(0.3 * fixed) - 0.3 * gusts**2, 2 - gusts - 0.4 * wave * fixed]

    paths = Paths()
    mean, error = crossings(margins(np.exp, paths.fixed(), paths.wave(1.5), paths.smooth(3)))
    fixed, wave, _, gusts, _ = variables()
    modes = [
        rbo.LimitState(f"mode{k}", g) for k, g in enumerate(margins(rbo.exp, fixed, wave, gusts))
    ]
    assert rbo.sample(failures(modes, "sum"), cov=0.005).rate == pytest.approx(mean, abs=4 * error)


@pytest.mark.parametrize("dependence", ["independent", "multinormal"])
def test_modes_with_nothing_in_common(dependence):
    _, wave, _, gusts, _ = variables()
    modes = planes([1.2, 1.5], np.eye(2), [wave, gusts])
    by_jumps = 1.5 * ndtr(1.2) * ndtr(-1.2)
    by_rice = 3 / (2 * math.pi) * math.exp(-(1.5**2) / 2)
    exact = by_jumps * ndtr(1.5) + by_rice * ndtr(1.2)
    assert failures(modes, dependence).rate.evaluate() == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize("dependence", ["ditlevsen", "multinormal"])
@pytest.mark.parametrize("gap", [0.0, 0.3])
def test_a_mode_that_another_hides_adds_nothing(dependence, gap):
    modes = planes([3, 3 + gap], [SYSTEMS["mixed"][0]] * 2, variables())
    alone = rbo.Crossings(modes[0]).rate.evaluate()
    assert failures(modes, dependence).rate.evaluate() == pytest.approx(alone, rel=1e-3)


def test_the_frame_with_the_sum_is_the_papers_problem():
    cost, modes = frame()

    def total(dependence, form):
        rate = failures(modes, dependence, form).rate
        return rbo.Problem(minimize=cost + (cost + 900) * rate / 0.02).solve().objective

    assert total("sum", "simple") == pytest.approx(97.6768, rel=1e-6)
    assert total("sum", "weighted") == pytest.approx(97.6353, rel=1e-6)
    assert 97.5 < total("ditlevsen", "weighted") < 97.63


def test_the_multinormal_optimum_is_that_of_the_exact_rate():
    levels = [rbo.Design(f"level{k}", 0, 6) for k in range(3)]
    rate = failures(planes(levels, SYSTEMS["mixed"][:3], variables()), "multinormal").rate
    prices = np.array([1.0, 2.0, 1.5])
    result = rbo.Problem(minimize=prices @ levels, subject_to=[rate <= 0.01]).solve()
    best = result[levels]

    def at(design):
        return rate.evaluate(dict(zip(levels, design, strict=True)))

    assert at(best) == pytest.approx(0.01, rel=1e-4)
    slopes = np.array([at(best + move) - at(best - move) for move in 0.02 * np.eye(3)])
    assert slopes / slopes.sum() == pytest.approx(prices / prices.sum(), abs=0.005)


def test_a_mode_that_no_process_moves_is_pointed_out():
    fixed, wave, *_ = variables()
    system = rbo.SeriesSystem("system", planes([3, 3], np.eye(2), [wave, fixed]))
    assert any("no process moves 'mode1'" in note for note in system.analyze().notes)


def test_a_multinormal_rate_that_would_take_too_long_is_refused():
    levels = [rbo.Design(f"level{k}", 0, 6) for k in range(28)]
    rate = failures(planes(levels, [SYSTEMS["mixed"][0]] * 28, variables()), "multinormal").rate
    with pytest.raises(rbo.ModelError, match="too large to optimize"):
        rbo.Problem(minimize=sum(levels), subject_to=[rate <= 0.01]).solve()
