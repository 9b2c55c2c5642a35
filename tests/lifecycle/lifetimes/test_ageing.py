"""Limit states that change with time, against closed forms and independently computed values."""

import math

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import rbo_models as rbo
from rbo_models import cases
from rbo_models.cases import expansion_joints
from rbo_models.lifecycle.life_cycle import life_cycles_in

t = rbo.time


def wearing(margin, std=1.0, speed=0.05, name="wear"):
    """Its index is (margin - speed t) / std."""
    return rbo.LimitState(name, rbo.Normal(f"{name} margin", mean=margin, std=std) - speed * t)


def transform(cdf, rate, last=np.inf):
    whole = integrate.quad(lambda x: rate * math.exp(-rate * x) * cdf(x), 0, last, epsabs=0)[0]
    return whole + math.exp(-rate * last)


@pytest.mark.parametrize(("margin", "std", "speed"), [(1, 1, 0.05), (5, 1, 0.1), (5, 0.01, 1e-3)])
def test_failure_at_age_zero_counts(margin, std, speed):
    life, law = rbo.Ageing(wearing(margin, std, speed)), stats.norm(margin / speed, std / speed)
    mean = law.mean() * law.sf(0) + law.var() * law.pdf(0)
    rate = 1 / mean
    shifted = stats.norm(law.mean() - rate * law.var(), law.std())
    laplace = law.cdf(0) + math.exp(-rate * (law.mean() + shifted.mean()) / 2) * shifted.sf(0)
    found = [x.evaluate() for x in (life.cdf(0), life.mean, life.laplace(rate))]
    assert found == pytest.approx([law.cdf(0), mean, laplace], rel=1e-6)


def test_the_chloride_index_where_erf_is_flat():
    (life,) = life_cycles_in([cases.load("chloride-inspection").objective])
    corrosion, design = life.causes[0].lifetime, {"cover": 6.5, "interval": 66}
    found = [corrosion.beta(age).evaluate(design) for age in (1, 66)]
    assert found == pytest.approx([14.1687, 1.90365], rel=1e-5)
    curve = corrosion.curves([20, 100, 500, 5000], design)["beta"]
    assert curve == pytest.approx([4.94953, 1.10607, -0.820576, -2.84409], abs=1e-4)
    assert life.damage.evaluate(design) == pytest.approx(0.165544, rel=1e-5)

    assert life.simulate(design, first_order=True).agrees
    exact = life.simulate(design)
    assert not exact.agrees and "differs" in str(exact)
    assert exact.total_cost.mean == pytest.approx(1.54802, abs=4 * exact.total_cost.standard_error)


def test_a_resistance_that_reaches_zero():
    result = cases.load("ageing-column", reading="as_printed").solve()
    assert result.objective == pytest.approx(0.50635, rel=1e-5)
    assert result.details["crushing"]["error"] < 1e-5


def test_a_section_that_rusts_away_sooner_when_it_is_thinner():
    thickness = rbo.Design("thickness", lower=4, upper=40)
    left = rbo.Lognormal("strength", mean=1, cov=0.15) * (thickness - 0.1 * t)
    rust = rbo.LimitState("rust", left - rbo.Lognormal("load", mean=2, cov=0.2))
    life = rbo.LifeCycle(1 + 0.1 * thickness, discount=0.03, causes=[rbo.Cause(rust, 10)])
    result = rbo.Problem(minimize=life.total_cost).solve("ipopt")

    spread, median = math.sqrt(math.log(1.0225 * 1.04)), 2 * math.sqrt(1.0225 / 1.04)
    normals, weights = np.polynomial.hermite_e.hermegauss(30)

    def cost(x):
        ages = 10 * (x - median * np.exp(spread * normals))
        factor = weights @ np.exp(-0.03 * np.maximum(ages, 0)) / weights.sum()
        return 1 + 0.1 * x + (11 + 0.1 * x) * factor / (1 - factor)

    best = optimize.minimize_scalar(cost, bounds=(4, 40))
    assert result.objective == pytest.approx(best.fun, rel=1e-6)


def test_damage_that_begins_at_a_random_age():
    """The design point jumps from a weak new structure to one that rusts early."""
    since = rbo.maximum(t - rbo.Normal("onset", mean=20, std=5), 0)
    life = rbo.Ageing(rbo.LimitState("rust", rbo.Normal("margin", mean=3, std=1) - 0.1 * since))
    ages = np.linspace(0, 100, 41)
    expected = np.minimum(3, (5 - 0.1 * ages) / math.sqrt(1.25))
    assert life.curves(ages, renewals=False)["beta"] == pytest.approx(expected, abs=1e-4)
    assert rbo.Problem(minimize=life.laplace(0.03)).solve().details["rust"]["nodes"] < 100


def test_a_limit_on_the_index_at_one_age():
    margin = rbo.Design("margin", lower=1, upper=30)
    life = rbo.Ageing(wearing(margin))
    result = rbo.Problem(minimize=margin, subject_to=[life.cdf(50) <= 1e-4]).solve()
    assert result.objective == pytest.approx(2.5 + stats.norm.isf(1e-4))


@pytest.mark.parametrize(
    ("scheme", "discount", "expected"),
    [("dependent", 0.01, 1.10776), ("independent", 0.1, 0.00726819)],
)
def test_the_joints_at_other_rates(scheme, discount, expected):
    problem = cases.load("expansion-joints", scheme=scheme, discount=discount)
    assert problem.objective.evaluate({"mean_resistance": 8}) == pytest.approx(expected, rel=1e-5)


def test_the_upper_bound_breaks_down_at_a_low_rate():
    def bound(discount):
        problem = cases.load("expansion-joints", scheme="upper_bound", discount=discount)
        return problem.objective.evaluate({"mean_resistance": 8})

    assert bound(0.04) == pytest.approx(1.25524, rel=1e-5)
    with pytest.raises(rbo.ModelError, match="upper bound has no value at so low a discount"):
        bound(0.0313)


def test_the_best_resistance_of_dependent_joints():
    resistance = rbo.Design("mean_resistance", lower=6, upper=30)
    life = expansion_joints.life_cycle(resistance, "dependent", joints=3)
    result = rbo.Problem(minimize=life.total_cost).solve()
    best = result.design["mean_resistance"]
    beside = [life.total_cost.evaluate({"mean_resistance": best * x}) for x in (0.98, 1.02)]
    assert result.objective < min(beside)
    assert life.simulate(result, histories=60_000, first_order=True).agrees


def test_a_system_whose_correlation_changes_with_time():
    shared = rbo.Normal("speed", mean=0.05, std=0.005)
    modes = [
        rbo.LimitState(f"mode {i}", rbo.Normal(f"margin {i}", mean=mean, std=0.5) - shared * t)
        for i, mean in enumerate([3, 3.3])
    ]

    def cdf(age):
        covariance = 0.25 * np.eye(2) + (0.005 * age) ** 2
        return 1 - stats.multivariate_normal.cdf([3 - 0.05 * age, 3.3 - 0.05 * age], cov=covariance)

    life = rbo.Ageing(rbo.SeriesSystem("both", modes, "multinormal"))
    assert life.laplace(0.03).evaluate() == pytest.approx(transform(cdf, 0.03, 300), rel=1e-5)


@pytest.mark.parametrize("dependence", ["independent", "sum"])
def test_a_system_of_many_modes(dependence):
    margin, extras = rbo.Design("margin", lower=3, upper=12), np.arange(16) / 10
    modes = [wearing(margin + extra, name=f"mode {i}") for i, extra in enumerate(extras)]
    life = rbo.Ageing(rbo.SeriesSystem("all", modes, dependence))
    result = rbo.Problem(minimize=margin, subject_to=[life.laplace(0.1) <= 0.01]).solve()

    def cdf(age):
        own = stats.norm.sf(result.objective + extras - 0.05 * age)
        if dependence == "independent":
            return 1 - np.prod(1 - own)
        # Beyond 0.9, the odds of a sum go on as its tenth power.
        return own.sum() if own.sum() < 0.9 else 1 / (1 + (0.9 / own.sum()) ** 10 / 9)

    assert transform(cdf, 0.1, 300) == pytest.approx(0.01, rel=1e-5)


def jumping(level=5.0):
    load = rbo.JumpProcess(rbo.Normal("load", mean=0, std=1), rate=2)
    return rbo.Crossings(rbo.LimitState("overload", level - 0.05 * t - load), form="simple")


def crossings_until(age, level=5.0):
    def primitive(x):
        return x * stats.norm.cdf(x) + stats.norm.pdf(x)

    return 2 * (primitive(0.05 * age - level) - primitive(-level)) / 0.05


def test_the_poisson_form():
    life = rbo.Ageing(jumping(), form="poisson", drift=False)
    expected = transform(lambda x: -math.expm1(-crossings_until(x)), 0.03, 200)
    assert life.laplace(0.03).evaluate() == pytest.approx(expected, rel=1e-6)
    drifted = crossings_until(40) + stats.norm.sf(3) - stats.norm.sf(5)
    found = rbo.Ageing(jumping(), form="poisson").cdf(40).evaluate()
    assert found == pytest.approx(-math.expm1(-drifted))


def test_the_first_loading_counts_by_default():
    count = crossings_until(5, 2) + stats.norm.sf(1.75) - stats.norm.sf(2)
    expected = 1 - stats.norm.cdf(2) * math.exp(-count)
    assert rbo.Ageing(jumping(2)).cdf(5).evaluate() == pytest.approx(expected)


@pytest.mark.parametrize("speed", [0.01, -0.01])
def test_rices_rate_for_a_moving_barrier(speed):
    omega, std = 2**0.5 / 10, math.hypot(0.3, 0.5)
    load = rbo.DifferentiableProcess(rbo.Normal("S", 3, 0.5), omega=omega)
    g = rbo.LimitState("g", rbo.Normal("R", 5, 0.3) - speed * t - load)
    ratio = speed / (0.5 * omega)
    upward = 0.5 * omega * stats.norm.pdf(ratio) + speed * stats.norm.cdf(ratio)
    expected = stats.norm.pdf((2 - 25 * speed) / std) / std * upward
    found = rbo.Ageing(rbo.Crossings(g)).hazard_rate(25).evaluate()
    assert found == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("held", [lambda x: x, lambda x: rbo.minimum(x, 1)], ids=["pole", "clamp"])
def test_a_pipe_that_has_burst_stays_failed(held):
    # With a fixed pressure, it bursts when three quarters of the wall are lost.
    lost = held(rbo.Lognormal.from_median("v", median=0.01, log_std=0.45) * t)
    life = rbo.Ageing(rbo.LimitState("burst", 2 * (1 - lost) / (1 - lost / 1.5) - 1))
    known = stats.lognorm(0.45, scale=75)
    assert life.mean.evaluate() == pytest.approx(known.mean(), rel=1e-5)
    assert life.cdf(300).evaluate() == pytest.approx(known.cdf(300), rel=1e-6)


@pytest.mark.parametrize(
    "margin",
    [
        lambda d: d**2 - 4,
        lambda d: rbo.maximum(d, 0) ** 2 - 4,
        lambda d: np.pi / 4 * d * d - np.pi,
        lambda d: 1 - 4 / d**2,
        lambda d: 3 - 2 / d - 8 * d**-2,
    ],
)
def test_a_bar_that_has_rusted_away_stays_failed(margin):
    diameter = 12 - rbo.Lognormal.from_median("v", median=0.1, log_std=0.4) * t
    life = rbo.Ageing(rbo.LimitState("bar", margin(diameter)))
    assert life.mean.evaluate() == pytest.approx(stats.lognorm(0.4, scale=100).mean(), rel=1e-5)


@pytest.mark.parametrize("margin", [lambda d: d * d * d - 8, lambda d: d * (d + 2) ** 2 - 32])
def test_a_product_that_stays_negative_is_left_alone(margin):
    width = 12 - rbo.Lognormal.from_median("v", median=0.1, log_std=0.4) * t
    life = rbo.Ageing(rbo.LimitState("beam", margin(width)))
    assert life.mean.evaluate() == pytest.approx(stats.lognorm(0.4, scale=100).mean(), rel=1e-5)


@pytest.mark.parametrize(
    ("margin", "reach"),
    [
        (lambda net: 2 - 0.02 * t - net**2, 1.0),
        (lambda net: 1 - (net / (1 - 0.0002 * t)) ** 2, 0.99),
    ],
)
def test_a_squared_load_effect_is_no_section(margin, reach):
    # The net moment fails with either sign, and the negative one governs.
    load = stats.gumbel_r(0.8, 0.2)
    net = 1 - 0.002 * t - rbo.Gumbel("Q", mean=load.mean(), std=load.std())
    found = rbo.Ageing(rbo.LimitState("g", margin(net))).cdf(50).evaluate()
    assert found == pytest.approx(load.sf(0.9 + reach), rel=1e-4)


def test_a_denominator_that_grows_from_zero_is_left_alone():
    creep = rbo.Lognormal.from_median("c", median=2, log_std=0.3) * (1 - rbo.exp(-t / 10))
    found = rbo.Ageing(rbo.LimitState("sag", 3 / creep - 1)).cdf(10).evaluate()
    assert found == pytest.approx(stats.lognorm(0.3, scale=2).sf(3 / -math.expm1(-1)))


def test_a_rise_of_a_remote_index_is_accepted():
    index = 8.2 + 0.005 * rbo.sin(rbo.minimum(t, 3)) - (t / 20) ** 3
    life = rbo.Ageing(rbo.LimitState("g", index - rbo.Normal("x", mean=0, std=1)))
    expected = stats.norm.sf(8.2 + 0.005 * math.sin(3) - 8)
    assert life.cdf(40).evaluate() == pytest.approx(expected)


def test_the_bound_is_clipped_and_holds():
    def count(age):
        return stats.norm.sf(3 - 0.05 * age) + crossings_until(age, 3)

    life, certain = (
        rbo.Ageing(jumping(3), form="bound"),
        optimize.brentq(lambda x: count(x) - 1, 0, 99),
    )
    assert life.laplace(0.03).evaluate() == pytest.approx(transform(count, 0.03, certain), rel=1e-6)
    assert life.cdf(2 * certain).evaluate() == 1

    random = np.random.default_rng(0)
    ends = np.minimum(np.cumsum(random.exponential(0.5, (20_000, 70)), axis=1), 15)
    is_held = np.diff(ends, prepend=0) > 0
    failed = (is_held & (random.standard_normal(ends.shape) > 3 - 0.05 * ends)).any(axis=1).mean()
    assert failed < life.cdf(15).evaluate() < 1.2 * failed


def test_shocks_on_a_structure_that_ages():
    life = rbo.Shocks(wearing(5), rate=2)
    assert life.cdf(60).evaluate() == pytest.approx(-math.expm1(-crossings_until(60)), rel=1e-6)


def recovering(formula):
    return rbo.Ageing(rbo.LimitState("healing", rbo.Normal("margin", mean=3, std=1) + formula))


@pytest.mark.parametrize("formula", [0.01 * t, rbo.sin(t) - 0.1 * t, (t / 50 - 1) ** 2 - 1])
def test_a_limit_state_that_recovers_is_refused(formula):
    life = recovering(formula)
    cost = rbo.LifeCycle(1, discount=0.03, causes=[rbo.Cause(life, 5)]).total_cost
    for expression in (life.mean, life.cdf(100), cost):
        with pytest.raises(rbo.ModelError, match=r"'healing' recovers with time.*Crossings"):
            expression.evaluate()


def test_a_structure_that_may_never_fail():
    life = recovering(2 * rbo.exp(-t / 20) - 2)
    expected = transform(lambda x: stats.norm.sf(1 + 2 * math.exp(-x / 20)), 0.03)
    assert life.laplace(0.03).evaluate() == pytest.approx(expected, rel=1e-6)
    assert life.mean.evaluate() == math.inf
    shortcut = rbo.LifeCycle(1, discount=0.03, causes=[rbo.Cause(life, 5)], approximation="mean")
    with pytest.raises(rbo.ModelError, match="never a failure"):
        shortcut.total_cost.evaluate()


@pytest.mark.parametrize(
    ("use", "words"),
    [
        (lambda: rbo.Ageing(3 - t), "needs a limit state"),
        (lambda: rbo.Ageing(rbo.LimitState("g", rbo.Normal("x", mean=1, std=1))), "does not age"),
        (lambda: rbo.Ageing(jumping().event), "load process"),
        (lambda: rbo.Ageing(jumping(), form="exact"), "'poisson' or 'bound'"),
        (lambda: rbo.Ageing(wearing(3), form="bound"), "no crossings"),
        (lambda: recovering(rbo.sqrt(1 - t / 10)).mean.evaluate(), "not a number"),
    ],
)
def test_wrong_ageing_is_refused(use, words):
    with pytest.raises(rbo.ModelError, match=words):
        use()


def test_a_multinormal_system_at_one_age_is_checked_mode_by_mode():
    def index(speed):
        lasting = rbo.LimitState("lasting", rbo.Normal("reserve", mean=3, std=1))
        modes = [wearing(4), wearing(3, speed=speed, name="other"), lasting]
        return rbo.Ageing(rbo.SeriesSystem("all", modes, "multinormal")).beta(20).evaluate()

    assert index(0.01) == pytest.approx(stats.norm.ppf(stats.norm.cdf([3, 2.8, 3]).prod()))
    with pytest.raises(rbo.ModelError, match="'other' recovers"):
        index(-0.01)
