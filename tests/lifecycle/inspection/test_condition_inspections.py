"""Inspections that see the damage, against quadrature, closed forms and simulated histories."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

import rbo_models as rbo
from rbo_models import cases

t, RATE = rbo.time, 0.04
U = np.linspace(-8, 8, 100_001)
GROWTH, MASS = 0.25 * np.exp(0.5 * U), stats.norm.pdf(U) * (U[1] - U[0])


def pit():
    return rbo.Lognormal.from_median("growth", median=0.25, log_std=0.5) * t


def crack(stress=70, more=1):
    initial = rbo.Exponential.from_parameters("initial", rate=1)
    ranges = more * rbo.Normal("ranges", mean=stress, cov=1 / 7) * math.sqrt(math.pi)
    growth = 0.75e6 * rbo.exp(rbo.Normal("log_c", mean=-35.2, std=0.5)) * ranges**3.5
    return (initial**-0.75 - growth * t) ** (-4 / 3)


def policy(detection, cost=0.1, repair_cost=1, **when):
    return rbo.ConditionInspections(detection=detection, cost=cost, repair_cost=repair_cost, **when)


def cycle(failure, inspections, cost=0, loss=100, **options):
    event = rbo.LimitState("leak", failure) if isinstance(failure, rbo.Expression) else failure
    options = {"discount": RATE, "service_life": 30, "rebuild": False} | options
    causes = [rbo.Cause(event, loss, wear=True)]
    return rbo.LifeCycle(cost, causes=causes, policy=inspections, **options)


def inspected_pipe(wall, times, **options):
    depth = pit()
    return cycle(wall - depth, policy(1 - rbo.exp(-depth / 3), times=times), **options)


def failed_by(time, wall, visit, discount=0.0):
    """For `inspected_pipe` with one inspection, by quadrature over the growth."""
    lives, missed = wall / GROWTH, np.exp(-GROWTH * visit / 3)
    counts = MASS * np.exp(-discount * lives)
    first = counts @ ((lives <= time) * np.where(lives > visit, missed, 1))
    repaired = MASS @ ((lives > visit) * (1 - missed)) * np.exp(-discount * visit)
    return first + repaired * (counts @ (lives <= time - visit))


@pytest.mark.parametrize(
    ("settings", "cost", "times"),
    [
        ({"inspections": 0}, 23.0933, []),
        ({"inspections": 3}, 16.7061, [9.9, 15.65, 21.71]),
        (
            {"inspections": 6, "inspection_cost": 5, "repair_cost": 100, "loss": 10_000},
            70.5845,
            [5.78, 8.96, 12.44, 16.15, 20.05, 24.13],
        ),
    ],
)
def test_the_fatigue_crack_has_the_plans_of_an_independent_quadrature(settings, cost, times):
    result = cases.load("fatigue-inspection", **settings).solve()
    assert result.objective == pytest.approx(cost, rel=5e-3)
    assert list(result.design.values()) == pytest.approx(times, abs=0.3)


def test_two_inspections_are_best_and_simulation_and_picture_show_them():
    best = rbo.best_number_of_interventions(
        lambda count: cases.load("fatigue-inspection", inspections=count)
    )
    table = [23.0933, 17.9375, 16.5026, 16.7061, 17.6462]
    assert list(best.objectives.values()) == pytest.approx(table, rel=5e-3)
    assert best.interventions == 2
    assert best.result.problem.objective.life_cycle.simulate(best.result, histories=100_000).agrees

    from matplotlib.figure import Figure

    ax = rbo.plots.beta_over_time(best.result, ax=Figure().subplots())
    inspected, alone = (line.get_data() for line in ax.lines[:2])
    first = best.result.design["time_1"]
    assert np.interp(first, *inspected) == pytest.approx(np.interp(first, *alone), abs=0.01)
    assert np.interp(first + 1, *inspected) > np.interp(first, *inspected) + 0.3


@pytest.mark.parametrize("wall", [10, 60])
def test_likely_and_rare_failures_agree_with_quadrature(wall):
    life, starts = inspected_pipe(wall, [18]), np.linspace(0, 29, 59)
    expected = failed_by(30, wall, 18, RATE)
    assert life.discounted_failures.evaluate() == pytest.approx(expected, rel=0.01)
    before, after = (np.array([failed_by(x + y, wall, 18) for x in starts]) for y in (0, 1))
    yearly = np.max((after - before) / (1 - before))
    assert life.yearly_failure_probability.evaluate() == pytest.approx(yearly, rel=0.03)


def test_a_limit_on_the_yearly_probability_sizes_the_wall_and_times_the_inspection():
    wall, visit = rbo.Design("wall", lower=5, upper=80), rbo.Design("visit", lower=0, upper=30)
    life = inspected_pipe(wall, [visit], cost=wall)
    result = rbo.Problem(
        minimize=life.total_cost, subject_to=[life.yearly_failure_probability <= 1e-6]
    ).solve()

    def thinnest(time):
        def excess(size):
            years = [failed_by(x, size, time) - failed_by(x - 1, size, time) for x in (time, 30)]
            return max(years) - 1e-6

        return optimize.brentq(excess, 5, 80, xtol=1e-3)

    best = optimize.minimize_scalar(thinnest, bounds=(5, 25), options={"xatol": 0.02})
    assert result.design["wall"] == pytest.approx(best.fun, rel=5e-3)
    assert result.design["visit"] == pytest.approx(best.x, abs=0.3)


def test_a_sharp_threshold_in_an_endless_service_agrees_with_one_renewal_cycle():
    lives, visits = 10 / GROWTH, 10 * np.ceil(5 / GROWTH / 10)
    factors = MASS * np.exp(-RATE * np.minimum(lives, visits))
    depth = pit()
    inspections = policy(rbo.LimitState("seen", 5 - depth), interval=10)
    life = cycle(10 - depth, inspections, rebuild=True, service_life=None)
    expected = factors @ (lives < visits) / (1 - factors.sum())
    assert life.discounted_failures.evaluate() == pytest.approx(expected, rel=0.01)
    assert life.simulate(histories=10_000).agrees


def test_a_free_interval_finds_the_best_number_of_inspections():
    def cost(interval):
        depth = pit()
        return cycle(10 - depth, policy(1 - rbo.exp(-depth / 3), 0.5, interval=interval)).total_cost

    result = rbo.Problem(minimize=cost(rbo.Design("interval", lower=0.1, upper=30))).solve()
    fixed = [cost(30 / spans).evaluate() for spans in range(1, 7)]
    assert result.objective <= min(fixed) * 1.005


def test_failure_when_new_is_sized_as_by_quadrature():
    size = rbo.Design("size", lower=1, upper=6)
    strength = rbo.Lognormal.from_median("strength", median=1, log_std=0.15)
    load = rbo.Lognormal.from_median("load", median=1, log_std=0.2)
    g = size * strength * rbo.exp(-0.001 * t) - load
    life = cycle(g, policy(0.0, times=[]), cost=size, loss=1e4, discount=0)
    best = optimize.minimize_scalar(
        lambda x: x + 1e4 * stats.norm.cdf((0.03 - np.log(x)) / 0.25), bounds=(2, 6)
    )
    result = rbo.Problem(minimize=life.total_cost).solve()
    assert result.objective == pytest.approx(best.fun, rel=2e-3)


def test_bounds_from_certain_to_impossible_failure_do_not_change_the_optimum():
    def least(lower, upper):
        size = rbo.Design("size", lower=lower, upper=upper)
        depth, times = crack(70 / size), [rbo.Design("visit", lower=0, upper=30)]
        inspections = policy(1 - rbo.exp(-depth / 8), 1, 50, times=times)
        life = cycle(20 - depth, inspections, cost=40 * size, loss=1000)
        return rbo.Problem(minimize=life.total_cost).solve().objective

    assert least(0.2, 30) == pytest.approx(least(0.9, 1.5), rel=2e-3)


def test_an_inspection_that_starts_out_useless_is_moved():
    depth = pit()
    visit = rbo.Design("visit", lower=0, upper=30, start=0)
    life = cycle(10 - depth, policy(rbo.normal_cdf(4 * (depth - 7)), times=[visit]))
    result = rbo.Problem(minimize=life.total_cost).solve()
    assert result[life.discounted_failures] < 0.9 * failed_by(30, 10, 0, RATE)


def test_eight_variables_with_a_free_size_and_quality_agree_with_simulation():
    size, quality = rbo.Design("size", lower=0.7, upper=3), rbo.Design("quality", lower=1, upper=20)
    factors = [rbo.Lognormal(f"factor {i}", mean=1, cov=0.05) for i in range(3)]
    depth = crack(70 / size, math.prod(factors))
    seen = 1 - rbo.exp(-depth / rbo.Lognormal("inspector", mean=quality, cov=0.2))
    inspections = policy(seen, 8 / quality, 50, times=[rbo.Design("visit", lower=0, upper=30)])
    g = rbo.Uniform("critical", lower=15, upper=25) - depth
    life = cycle(g, inspections, cost=40 * size, loss=1000, benefit=5)
    assert life.simulate(rbo.Problem(maximize=life.net_benefit).solve(), histories=100_000).agrees


def test_a_rebuilt_system_with_losses_by_mode_agrees_with_simulation():
    depth, rust = pit(), rbo.Gamma("rust", mean=0.5, cov=0.4) * t**0.8
    strength = rbo.Lognormal("strength", mean=1, cov=0.2) * (9 - rust)
    modes = [rbo.LimitState("leak", 6 - depth), rbo.LimitState("burst", strength - 5)]
    inspections = policy(rbo.normal_cdf(depth - 4), times=[8, 20])
    losses = {"leak": 10, "burst": 30}
    life = cycle(rbo.SeriesSystem("pipe", modes), inspections, 2, losses, rebuild=True)
    assert life.simulate(histories=100_000).agrees


def test_a_crack_that_comes_back_beyond_its_pole_stays_failed():
    depth = (1 - rbo.Lognormal.from_median("growth", median=0.02, log_std=0.5) * t) ** -2
    life = cycle(400 - depth, policy(0.5, times=[]), discount=0)
    expected = stats.norm.sf(np.log(0.95 / 30 / 0.02) / 0.5)
    assert life.discounted_failures.evaluate() == pytest.approx(expected, rel=5e-3)


def test_finding_nothing_lowers_the_later_risk():
    depth = crack()
    inspections = policy(1 - rbo.exp(-depth / 8), times=[])
    known = rbo.LimitState("fracture", 20 - depth).given(inspections.nothing_found(10))
    life = cycle(known, inspections, discount=0, age=10, service_life=10)
    assert life.discounted_failures.evaluate() == pytest.approx(0.010503, rel=0.01)
    with pytest.raises(rbo.ModelError, match="present age="):
        cycle(known, inspections).total_cost.evaluate()


def test_a_measurement_holds_for_the_present_structure_alone():
    growth = rbo.Lognormal.from_median("growth", median=0.25, log_std=0.5)
    known = rbo.LimitState("leak", 10 - growth * t).given(
        10 * growth + rbo.Normal("error", mean=0, std=0.5) == 4
    )
    inspections = policy(1 - rbo.exp(-growth * t / 3), times=[8])
    life = cycle(known, inspections, discount=0, age=10, service_life=25)
    lives, missed = 10 / GROWTH, np.exp(-GROWTH * 18 / 3)
    posterior = MASS * stats.norm.pdf(4, 10 * GROWTH, 0.5) * (lives > 10)
    later = missed * (lives <= 35) + (1 - missed) * (MASS @ (lives <= 17))
    expected = posterior @ np.where(lives <= 18, 1, later) / posterior.sum()
    assert life.discounted_failures.evaluate() == pytest.approx(expected, rel=0.01)
    assert life.simulate().agrees


def wide(count):
    return 10 - t * sum(rbo.Lognormal(f"part {i}", mean=0.01, cov=0.5) for i in range(count))


def with_detection(detection):
    depth = pit()
    return cycle(10 - depth, policy(detection(depth), times=[15])).total_cost.evaluate()


REFUSED = {
    "exactly one": lambda: policy(0.5),
    "must be a list": lambda: policy(0.5, times=3),
    "must rise. Sort": lambda: policy(0.5, times=[20, 10]),
    "limit is 20": lambda: policy(0.5, times=range(21)),
    "from 0 to 1": lambda: policy(50, times=[10]),
    "between 0 and 1": lambda: with_detection(lambda depth: depth / 3),
    "beyond the service life": lambda: inspected_pipe(10, [40]),
    "within the service life": lambda: inspected_pipe(
        10, [rbo.Parameter("late", 40)]
    ).total_cost.evaluate(),
    "no design can change": lambda: policy(rbo.Design("quality", 0, 1), times=[]).nothing_found(5),
    "more than 60": lambda: cycle(10 - pit(), policy(0.5, interval=0.1)).total_cost.evaluate(),
    "31 random variables": lambda: cycle(wide(31), policy(0.5, times=[10])),
    "endless service": lambda: inspected_pipe(10, [10], service_life=None),
    "varies with time": lambda: inspected_pipe(10, [10], benefit=t),
    "rebuilding_time=": lambda: inspected_pipe(10, [10], rebuild=True, rebuilding_time=1),
    "long-run rates": lambda: inspected_pipe(10, [10]).failure_rate,
    "not a limit state": lambda: cycle(rbo.Lifetime.weibull(scale=9, shape=2), policy(1, times=[])),
    "Hardly any structure": lambda: inspected_pipe(10, [10], age=5000).total_cost.evaluate(),
    "is not a number": lambda: cycle(
        10 - rbo.sqrt(rbo.Normal("rate", mean=0.02, std=0.01)) * t, policy(0.5, times=[])
    ).total_cost.evaluate(),
    "safe again": lambda: cycle(
        rbo.Normal("margin", mean=1, std=0.2) - rbo.exp(-((t - 20) ** 2)), policy(0.5, times=[])
    ).total_cost.evaluate(),
    "needs policy=": lambda: cycle(10 - pit(), None).yearly_failure_probability,
}


@pytest.mark.parametrize("words", REFUSED)
def test_what_cannot_be_computed_is_refused(words):
    with pytest.raises(rbo.ModelError, match=words):
        REFUSED[words]()


def test_inspections_by_age_name_the_policy_that_sees_the_damage():
    depth = pit()
    seen = rbo.LimitState("seen", 5 - depth)
    by_age = rbo.Inspections(10, cost=0.1, repair_probability=seen, repair_cost=1)
    assert any("rbo.ConditionInspections" in note for note in cycle(10 - depth, by_age).notes)


def test_a_narrow_peak_of_the_yearly_probability_after_a_measurement():
    growth = rbo.Lognormal.from_median("growth", median=0.25, log_std=0.5)
    error = rbo.Normal("error", mean=0, std=0.1)
    known = rbo.LimitState("leak", 9 - growth * t).given(30 * growth + error == 8)
    life = cycle(known, policy(0.5, times=[]), age=30, service_life=50)
    weights, left = MASS * stats.norm.pdf(30 * GROWTH, 8, 0.1), 9 / GROWTH - 30
    starts = np.linspace(0, 4.5, 91)
    yearly = [1 - weights @ (left > x + 1) / (weights @ (left > x)) for x in starts]
    assert life.yearly_failure_probability.evaluate() > 0.98 * max(yearly)


def test_many_rebuildings_within_the_service_life():
    depth = rbo.Lognormal.from_median("growth", median=0.5, log_std=0.2) * t
    life = cycle(10 - depth, policy(0.5, times=[]), loss=1, rebuild=True, service_life=150)
    ends = np.cumsum(np.random.default_rng(0).lognormal(np.log(20), 0.2, (100_000, 12)), axis=1)
    right = np.mean(np.sum(np.exp(-RATE * ends) * (ends <= 150), axis=1))
    assert life.damage.evaluate() == pytest.approx(right, rel=5e-3)


def test_a_detection_that_falls_with_the_damage_gets_a_note():
    wall, depth = rbo.Design("wall", 10, 20), pit()
    life = cycle(wall - depth, policy(rbo.exp(-depth / 3), times=[15]), cost=wall)
    notes = rbo.Problem(minimize=life.total_cost).solve().notes
    assert any("not of a miss" in note for note in notes)


def test_the_case_has_the_same_settings_without_inspections():
    assert {"inspection_cost", "repair_cost"} <= set(
        cases.load("fatigue-inspection", inspections=0).parameters
    )
