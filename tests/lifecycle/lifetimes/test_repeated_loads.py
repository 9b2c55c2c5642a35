"""Shocks and crossings, with and without lasting variables, against quadrature and simulation."""

import math
import pickle

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import rbo_models as rbo

t = rbo.time
YEARLY = rbo.Lifetime.fixed(1)
U = np.linspace(-9, 9, 1801)


def least(size, *constraints):
    return rbo.Problem(minimize=size, subject_to=constraints).solve()


def wall(size, load=None):
    if load is None:
        load = rbo.Lognormal.from_median("Q", median=1, log_std=0.05)
    strength = rbo.Lognormal.from_median("R", median=1, log_std=0.25)
    return rbo.LimitState("wall", size * strength - load), load


def wall_fails(size, loads, first_load=False):
    p = special.ndtr(-(math.log(size) + 0.25 * U) / 0.05)
    return np.trapezoid(stats.norm.pdf(U) * (1 - (1 - first_load * p) * np.exp(-loads * p)), U)


def test_a_wall_keeps_its_strength():
    size = rbo.Design("size", lower=1, upper=10)
    event, load = wall(size)
    result = least(size, rbo.Shocks(event, rate=12, loads=[load]).cdf(50) <= 1e-3)
    expected = optimize.brentq(lambda x: wall_fails(x, 600) - 1e-3, 1, 10)
    assert result.objective == pytest.approx(expected, rel=1e-4)
    assert result.notes == () and result.check().passed


def test_without_loads_a_note_names_them():
    size = rbo.Design("size", lower=1, upper=10)
    event, _ = wall(size)
    (note,) = least(size, rbo.Shocks(event, rate=12).cdf(50) <= 1e-3).notes
    assert "loads=" in note and "'R'" in note
    chosen = rbo.Shocks(event, rate=12, loads=event.variables)
    assert least(size, chosen.cdf(50) <= 1e-3).notes == ()


def test_all_ages_and_survivors():
    event, load = wall(2.0)
    life, ages = rbo.Shocks(event, rate=12, loads=load), [0.01, 0.3, 5, 400]
    expected = [wall_fails(2, 12 * age) for age in ages]
    assert [life.cdf(age).evaluate() for age in ages] == pytest.approx(expected, rel=1e-4)
    assert life.curves(ages, renewals=False)["cdf"] == pytest.approx(expected, rel=1e-2)
    survivor = 1 - (1 - wall_fails(2, 372)) / (1 - wall_fails(2, 360))
    assert life.after(30).cdf(1).evaluate() == pytest.approx(survivor, rel=1e-3)
    assert pickle.loads(pickle.dumps(life)).cdf(5).evaluate() == pytest.approx(
        expected[2], rel=1e-4
    )


def test_a_life_cycle_with_a_lasting_strength():
    size = rbo.Design("size", lower=1, upper=10)
    event, load = wall(size)
    cause = rbo.Cause(rbo.Shocks(event, rate=12, loads=[load]), 100)
    result = rbo.Problem(
        minimize=rbo.LifeCycle(size, causes=[cause], discount=0.03).total_cost
    ).solve()

    def cost(x):
        ages = np.geomspace(1e-5, 900, 200)
        failed = np.array([wall_fails(x, 12 * age) for age in ages])
        factor = integrate.simpson(0.03 * np.exp(-0.03 * ages) * failed * ages, x=np.log(ages))
        return x + (100 + x) * factor / (1 - factor)

    best = optimize.minimize_scalar(cost, bounds=(2, 3), options={"xatol": 1e-3})
    assert (result.design["size"], result.objective) == pytest.approx((best.x, best.fun), rel=2e-3)


def girder(size):
    load = rbo.Gumbel("Q", mean=1, cov=0.12)
    strength = rbo.Lognormal("R", mean=1, cov=0.2) * rbo.exp(
        -rbo.Lognormal("w", 0.004, cov=0.4) * t
    )
    g = size * strength - rbo.Normal("G", mean=0.8, cov=0.1) - load
    return rbo.Shocks(rbo.LimitState("girder", g), arrivals=YEARLY, loads=[load])


def test_one_load_a_year_on_an_ageing_girder():
    # Both values are from a quadrature over the three lasting variables.
    assert girder(5).cdf(50.5).evaluate() == pytest.approx(1.3195e-3, rel=0.02)
    assert girder(5).cdf(0.5).evaluate() == 0
    size = rbo.Design("size", lower=2, upper=10)
    assert least(size, girder(size).beta(50) >= 3.8).objective == pytest.approx(6.1286, rel=2e-3)


def test_ten_lasting_variables_in_a_system_under_two_loads():
    parts = [rbo.Lognormal.from_median(f"R{i}", median=1, log_std=0.2) for i in range(10)]
    snow, wind = (
        rbo.Gumbel.from_parameters("snow", location=1, scale=0.2),
        rbo.Normal("wind", 0, 0.4),
    )

    def margins(parts, snow, wind, age):
        beam = 3 * sum(parts[:9]) / 9 * (1 - 0.005 * age) - snow - abs(wind)
        return beam, 3.5 * parts[9] * parts[0] ** 0.5 - snow / 2 - 2 * wind

    modes = [rbo.LimitState(f"mode {i}", g) for i, g in enumerate(margins(parts, snow, wind, t))]
    life = rbo.Shocks(rbo.SeriesSystem("roof", modes), arrivals=YEARLY, loads=[snow, wind])
    random, shape = np.random.default_rng(0), (100_000, 20)
    drawn = random.lognormal(0, 0.2, (10, shape[0], 1)), random.gumbel(1, 0.2, shape)
    found = margins(*drawn, random.normal(0, 0.4, shape), np.arange(1, 21))
    expected = np.mean((np.minimum(*found) <= 0).any(axis=1))
    assert life.cdf(20).evaluate() == pytest.approx(expected, rel=0.06)


@pytest.mark.parametrize(
    ("factor", "rate"),
    [
        (lambda x, m: 1 - 0.3 * m.exp(-(((x - 20) / 2) ** 2)), lambda x, m: 2 + 0 * x),
        (lambda x, m: 1 + 0 * x, lambda x, m: 2 * m.exp(3 * m.cos(2 * np.pi * x))),
    ],
    ids=["temporary weakness", "storm season"],
)
def test_short_changes_are_resolved(factor, rate):
    event, load = wall(2.2 * factor(t, rbo))
    ages = np.linspace(0, 50, 2001)
    chances = special.ndtr(-(np.log(2.2 * factor(ages, np)) + 0.25 * U[::4, None]) / 0.05)
    failed = -np.expm1(-np.trapezoid(rate(ages, np) * chances, ages))
    found = rbo.Shocks(event, rate=rate(t, rbo), loads=[load]).cdf(50).evaluate()
    assert found == pytest.approx(np.trapezoid(stats.norm.pdf(U[::4]) * failed, U[::4]), rel=0.02)


def test_a_stress_with_a_pole_equals_its_force():
    section, load = 12 - rbo.Lognormal("v", 0.1, cov=0.4) * t, rbo.Gumbel("S", 2, cov=0.2)
    stress, force = (
        rbo.Shocks(rbo.LimitState("g", g), rate=0.05, loads=[load]).cdf(60).evaluate()
        for g in (1 - load / section, section - load)
    )
    assert stress == pytest.approx(force, rel=1e-3)


def worn_by(age, capacity, rate):
    """The probability of failure by quadrature, if a Gumbel load meets `capacity(wear)`."""
    ages = np.linspace(0, age, 1001)
    bearable = capacity(0.1 * np.exp(0.4 * U[::4, None]) * ages)
    chances = stats.gumbel_r(1, 0.1).sf(np.maximum(bearable, 0))
    failed = -np.expm1(-rate * np.trapezoid(chances, ages))
    return np.trapezoid(stats.norm.pdf(U[::4]) * failed, U[::4])


def wearing_under_shocks(margin, rate):
    known = stats.gumbel_r(1, 0.1)
    load = rbo.Gumbel("P", mean=known.mean(), std=known.std())
    wear = rbo.Lognormal.from_median("r", median=0.1, log_std=0.4) * t
    return rbo.Shocks(rbo.LimitState("g", margin(wear, load)), rate=rate, loads=[load])


@pytest.mark.parametrize(
    "margin",
    [
        lambda wear, load: 1 - rbo.sqrt((load / (8 - wear)) ** 2 + 3 * (load / (8 - wear)) ** 2),
        lambda wear, load: rbo.maximum(8 - wear, 0.01) - 2 * load,
    ],
    ids=["von Mises", "held at a small size"],
)
def test_most_sections_are_lost_by_the_age(margin):
    found = wearing_under_shocks(margin, 0.02).cdf(100).evaluate()
    assert found == pytest.approx(worn_by(100, lambda wear: (8 - wear) / 2, 0.02), rel=0.02)


def test_the_bounds_of_a_column_may_hold_one_that_buckles_at_once():
    size = rbo.Design("size", lower=0.5, upper=60)
    shocks = wearing_under_shocks(
        lambda wear, load: 1 - 0.05 * load / (1 - load / (size * rbo.exp(-wear / 4))), 1
    )
    found = rbo.Problem(minimize=size, subject_to=[shocks.cdf(50) <= 0.01]).solve()
    failed = worn_by(50, lambda wear: 1 / (0.05 + np.exp(wear / 4) / found.objective), 1)
    assert failed == pytest.approx(0.01, rel=0.02)
    assert not any("denominator" in note for note in found.notes)
    assert found.check().passed


@pytest.mark.parametrize("sign", [1, -1])
def test_a_narrow_failure_before_a_pole_in_the_load_is_found(sign):
    load, strength = rbo.Normal("Q", 0, 1), rbo.Normal("R", 3.6, 0.3)
    event = rbo.LimitState("g", 1 - 0.05 / (strength - sign * load))
    failed = -np.expm1(-50 * special.ndtr(-(3.55 + 0.3 * U)))
    found = rbo.Shocks(event, rate=1, loads=[load]).cdf(50).evaluate()
    assert found == pytest.approx(np.trapezoid(stats.norm.pdf(U) * failed, U), rel=0.02)


def test_a_resonance_below_the_greatest_load_is_not_called_safe():
    size, load = rbo.Design("size", lower=1.5, upper=6), rbo.Normal("Q", 0, 1)
    event = rbo.LimitState("g", abs(load - size * rbo.Normal("R", 1, 0.05)) - 0.3)
    limit = rbo.Shocks(event, rate=1, loads=[load]).cdf(50) <= 0.01
    found = rbo.Problem(minimize=size, subject_to=[limit]).solve().objective

    def probability(x):
        # Loads beyond the resonance count as failures too, as the manual says.
        failed = -np.expm1(-50 * special.ndtr(0.3 - x * (1 + 0.05 * U)))
        return np.trapezoid(stats.norm.pdf(U) * failed, U)

    # The kink beside the root costs accuracy, so the design is only bracketed.
    assert probability(found) < 0.01 < probability(0.985 * found)


def test_a_pole_that_remains_has_a_note():
    size = rbo.Design("size", lower=30, upper=60)
    shocks = wearing_under_shocks(
        lambda wear, load: 1 - 2 * load / (size - wear) - 10 / (2 * size - wear), 0.02
    )
    found = rbo.Problem(minimize=size, subject_to=[shocks.cdf(20) <= 0.01]).solve()
    assert any("A denominator of 'g' passes through zero" in note for note in found.notes)


def test_the_hazard_rate_of_yearly_loads_is_that_of_the_year():
    life = rbo.Shocks(0.001 * t, arrivals=YEARLY)
    found = [life.hazard_rate(age).evaluate() for age in (24.2, 25)]
    assert found == pytest.approx([-math.log(0.975)] * 2, rel=1e-3)


def test_crossings_with_a_lasting_strength():
    load = rbo.JumpProcess(rbo.Lognormal.from_median("Q", median=1, log_std=0.05), rate=2)
    life = rbo.Ageing(rbo.Crossings(wall(2.2, load)[0], lasting=True))
    assert life.cdf(50).evaluate() == pytest.approx(wall_fails(2.2, 100, True), rel=1e-3)


def test_smooth_crossings_with_a_lasting_strength():
    load = rbo.DifferentiableProcess(rbo.Normal("S", 0, 1), omega=3)
    event = rbo.LimitState("g", rbo.Normal("R", 6, 0.7) - load)
    level = 6 + 0.7 * U[300:]
    count = 50 * 3 / (2 * math.pi) * np.exp(-(level**2) / 2) / special.ndtr(level)
    failed = 1 - special.ndtr(level) * np.exp(-count)
    expected = np.trapezoid(stats.norm.pdf(U[300:]) * failed, U[300:])
    found = rbo.Ageing(rbo.Crossings(event, lasting=True)).cdf(50).evaluate()
    assert found == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("age", [0.5, 1, 3, 5.5, 30.5, 90])
def test_one_load_a_year_without_lasting_variables(age):
    life = rbo.Shocks(rbo.LimitState("g", 2 - 0.01 * t - rbo.Normal("Q", 1, 0.25)), arrivals=YEARLY)
    alive = np.cumprod(np.append(1, special.ndtr((1 - 0.01 * np.arange(1, 400)) / 0.25)))
    assert life.cdf(age).evaluate() == pytest.approx(1 - alive[int(age)], rel=2e-4)
    if age == 1:
        assert life.mean.evaluate() == pytest.approx(alive.sum(), rel=1e-5)
        discounted = -np.diff(alive) @ np.exp(-0.05 * np.arange(1, 400))
        assert life.laplace(0.05).evaluate() == pytest.approx(discounted, rel=1e-4)


@pytest.mark.parametrize(("shape", "chance"), [(0.7, 0.2), (2, 0.3)])
def test_frequent_failures_under_a_renewal_process(shape, chance):
    counts = np.arange(1, 200)
    expected = stats.geom(chance).pmf(counts) @ stats.gamma(shape * counts).cdf(10)
    life = rbo.Shocks(chance, arrivals=rbo.Lifetime.gamma(shape=shape, rate=1))
    assert life.cdf(10).evaluate() == pytest.approx(expected, rel=1e-4)


def test_shocks_on_an_ageing_system():
    def rate(age):
        return 1 - special.ndtr(4 - 0.02 * age) * special.ndtr(4.2 - 0.03 * age)

    first = rbo.LimitState("a", 4 - 0.02 * t - rbo.Normal("x", 0, 1))
    second = rbo.LimitState("b", 4.2 - 0.03 * t - rbo.Normal("y", 0, 1))
    life = rbo.Shocks(rbo.SeriesSystem("both", [first, second]), rate=1)
    expected = -math.expm1(-integrate.quad(rate, 0, 40)[0])
    assert life.cdf(40).evaluate() == pytest.approx(expected, rel=1e-5)


def test_the_expectation_of_a_value_of_a_table():
    scale = rbo.Lognormal.from_median("scale", median=1e-4, log_std=0.3)
    life = rbo.Lifetime.from_rate(scale * t)
    expected = np.trapezoid(stats.norm.pdf(U) * -np.expm1(-0.08 * np.exp(0.3 * U)), U)
    found = rbo.expectation(life.cdf(40), over=scale, tolerance=1e-3).evaluate()
    assert found == pytest.approx(expected, rel=1e-3)


def correlated_with_the_load_first():
    load, strength = rbo.correlated(
        [rbo.Normal("Q", 1, 1), rbo.Normal("R", 5, 1)], [[1, 0.5], [0.5, 1]]
    )
    return rbo.Shocks(rbo.LimitState("g", strength - load), rate=1, loads=[load])


def with_a_process_left_out():
    load, wind = rbo.Normal("Q", 1, 1), rbo.JumpProcess(rbo.Normal("wind", 1, 1), rate=3)
    return rbo.Shocks(rbo.LimitState("g", 9 - load - wind), rate=1, loads=[load])


def with_loads(loads, **timing):
    event, load = wall(2.0)
    return rbo.Shocks(event, loads=loads(load), **(timing or {"rate": 1}))


@pytest.mark.parametrize(
    ("use", "words"),
    [
        (lambda: with_loads(lambda load: []), "are empty"),
        (lambda: with_loads(lambda load: ["Q"]), "must be random variables"),
        (lambda: with_loads(lambda load: [rbo.Normal("other", 0, 1)]), "does not hold the load"),
        (
            lambda: with_loads(lambda x: [x], arrivals=rbo.Lifetime.gamma(shape=2, rate=1)),
            "Poisson",
        ),
        (lambda: rbo.Shocks(0.1, rate=1, loads=[rbo.Normal("Q", 0, 1)]), "only a probability"),
        (with_a_process_left_out, "'wind' is a process"),
        (correlated_with_the_load_first, "list the lasting variables before"),
        (lambda: rbo.Shocks(0.01 * (2 + rbo.sin(t)), arrivals=YEARLY).cdf(3), "oscillates"),
    ],
)
def test_wrong_loads_are_refused(use, words):
    with pytest.raises(rbo.ModelError, match=words):
        use()
