"""Events with evidence, against closed forms and quadrature."""

import pickle

import numpy as np
import pytest
from scipy import optimize, special, stats

import rbo_models as rbo


def tie(size=1.0):
    strength = rbo.Normal("strength", mean=10, std=2)
    return strength, rbo.LimitState("tie", size * strength - rbo.Normal("load", mean=4, std=1))


def error(place=0, std=1.0):
    return rbo.Normal(f"error{place}", mean=0, std=std)


def between(low, high, size=1.0):
    """The probability that the tie fails, if its strength lies in that range."""
    strengths = np.linspace(low, high, 40001)
    density = stats.norm.pdf(strengths, 10, 2)
    failing = special.ndtr(4 - size * strengths)
    return np.trapezoid(density * failing, strengths) / np.trapezoid(density, strengths)


def after_readings(readings, size=1.0):
    """The index of the tie, by the conjugate normal update."""
    variance = 1 / (1 / 4 + len(readings))
    mean = variance * (10 / 4 + sum(readings))
    return (size * mean - 4) / np.sqrt(size**2 * variance + 1)


@pytest.mark.parametrize(
    ("state", "low", "high"),
    [
        (lambda x: [x >= 7], 7, 30),
        (lambda x: [x <= 7], -10, 7),
        (lambda x: [[x >= 7, x <= 7.01]], 7, 7.01),
        (lambda x: [abs(x - 8) <= 0.5], 7.5, 8.5),
        (lambda x: [(x - 8) ** 2 <= 0.25], 7.5, 8.5),
        (lambda x: [abs(x - 9) / x <= 0.25], 7.2, 12),
        (lambda x: [~rbo.LimitState("test", x - 7)], 7, 30),
        (lambda x: [x >= -50], -10, 30),
    ],
)
def test_inequalities(state, low, high):
    strength, failure = tie()
    found = failure.given(*state(strength)).probability.evaluate()
    assert found == pytest.approx(between(low, high), rel=2e-3)


@pytest.mark.parametrize("readings", [[8.0], [13.0], [1.0, 2.0], [7.0, 9.5, 8.1, 8.8]])
def test_measurements(readings):
    strength, failure = tie()
    updated = failure.given([strength + error(k) == x for k, x in enumerate(readings)])
    assert updated.beta.evaluate() == pytest.approx(after_readings(readings), abs=1e-6)


def test_an_exact_measurement_of_a_skewed_variable():
    strength = rbo.Lognormal("strength", mean=10, cov=0.3)
    failure = rbo.LimitState("tie", strength - rbo.Normal("load", mean=4, std=1))
    assert failure.given(strength == 7.5).beta.evaluate() == pytest.approx(3.5, abs=1e-5)


def test_a_measurement_and_a_proof_load_in_either_order():
    strength, failure = tie()
    measured, survived = strength + error() == 7, strength >= 7
    strengths = np.linspace(7, 20, 40001)
    density = stats.norm.pdf(strengths, 10, 2) * stats.norm.pdf(strengths - 7)
    right = np.trapezoid(density * special.ndtr(4 - strengths)) / np.trapezoid(density)
    for updated in failure.given(measured, survived), failure.given(survived).given(measured):
        assert updated.probability.evaluate() == pytest.approx(right, rel=2e-3)
        assert (~updated).beta.evaluate() == pytest.approx(special.ndtri(right), abs=2e-3)


def test_a_series_system_with_a_measurement():
    strength, first = tie()
    second = rbo.LimitState("second", strength - rbo.Normal("wind", mean=3, std=1.5))
    found = rbo.SeriesSystem("both", [first, second]).given(strength == 7).analyze()
    assert found.probability == pytest.approx(1 - special.ndtr(3) * special.ndtr(4 / 1.5), 1e-3)
    assert list(found.cut_sets) == ["second", "tie"]


def test_the_design_after_a_measurement_and_its_sensitivity():
    size, reading = rbo.Design("size", 0.3, 3), rbo.Parameter("reading", 7)
    strength, failure = tie(size)
    updated = failure.given(strength + error() == reading)
    problem = rbo.Problem(minimize=size, subject_to=[updated.beta >= 3.8])
    result = pickle.loads(pickle.dumps(problem)).solve()

    def least(value):
        return optimize.brentq(lambda x: after_readings([value], x) - 3.8, 0.3, 3)

    assert result.objective == pytest.approx(least(7), rel=1e-5)
    slope = (least(7.01) - least(6.99)) / 0.02
    assert result.sensitivities["reading"] == pytest.approx(slope, rel=5e-3)
    assert result.betas == {updated.name: pytest.approx(3.8, abs=1e-5)}
    reading.value = 9
    assert problem.solve().objective == pytest.approx(least(9), rel=1e-5)


def test_the_level_of_a_proof_load_as_a_design():
    level = rbo.Design("level", 0, 14)
    strength, failure = tie()
    tested = failure.given(strength >= level)
    result = rbo.Problem(minimize=level, subject_to=[tested.probability <= 1e-5]).solve()
    right = optimize.brentq(lambda x: between(x, 30) - 1e-5, 4, 10)
    assert result.objective == pytest.approx(right, abs=2e-3)


def test_evidence_on_other_variables_gets_a_note():
    found = tie()[1].given(error() >= 1).analyze()
    assert found.beta == pytest.approx(6 / 5**0.5, abs=1e-6)
    assert "shares no random variable with 'tie'" in found.notes[0]


@pytest.mark.parametrize(
    ("state", "message"),
    [
        (lambda x: [x >= 12, x <= 11], "'strength >= 12 and strength <= 11' is impossible"),
        (lambda x: [x >= 24], "'strength >= 24' has a probability of only 1.3e-12"),
        (lambda x: [x == 24], "'strength == 24' has a probability of only"),
        (lambda x: [x == 9, x >= 10], "is impossible"),
        (lambda x: [x == 9, 2 * x == 18], "fixes one quantity twice"),
        (lambda x: [x >= rbo.time], "holds rbo.time"),
        (lambda x: [rbo.Parameter("p", 1) >= 0], "holds no random variable"),
        (lambda x: [np.array(3.0)], "must be an inequality"),
        (lambda x: [x - 3], "must be an inequality"),
        (lambda x: [], "is given no evidence"),
        (lambda x: [x + error(k) == 9 for k in range(41)], "the limit is 40"),
        (lambda x: [rbo.JumpProcess(error(), rate=1) <= 1], "holds the process"),
    ],
)
def test_refusals(state, message):
    size = rbo.Design("size", 0.3, 3)
    strength, failure = tie(size)
    with pytest.raises(rbo.ModelError, match=message):
        rbo.Problem(minimize=size, subject_to=[failure.given(*state(strength)).beta >= 3]).solve()


def test_evidence_belongs_on_the_whole_system():
    strength, failure = tie()
    with pytest.raises(rbo.ModelError, match=r"call \.given\(\) on the system"):
        rbo.SeriesSystem("both", [failure.given(strength >= 7), failure])


def test_one_outlier_among_many_readings_is_refused():
    strength, failure = tie()
    readings = [strength + error(k) == (21 if k == 0 else 10) for k in range(20)]
    with pytest.raises(rbo.ModelError, match="has a probability of only"):
        failure.given(readings).beta.evaluate()


def test_a_reading_with_two_explanations():
    offset = rbo.Normal("offset", mean=2, std=10)
    failure = rbo.LimitState("column", 30 + rbo.Normal("reserve", mean=0, std=2) + offset)
    with pytest.raises(rbo.ModelError, match="several separate ways"):
        failure.given(offset**2 + error(std=150) == 625).beta.evaluate()
    updated = failure.given(abs(offset) + error(std=3) == 25)
    values = np.linspace(-60, 60, 24001)
    density = stats.norm.pdf(values, 2, 10) * stats.norm.pdf(abs(values), 25, 3)
    right = density @ special.ndtr((-30 - values) / 2) / density.sum()
    low, high = rbo.sample(updated, method="subset", cov=0.05).interval
    assert low < right < high < 1.5 * low
    assert updated.probability.evaluate() == pytest.approx(right, rel=5e-3)


@pytest.mark.parametrize(("count", "reading"), [(2, 1.6), (4, 2.2)])
def test_the_deepest_of_several_pits(count, reading):
    pits = [rbo.Normal(f"pit{k}", mean=2.5, std=0.35) for k in range(count)]
    failure = rbo.LimitState("leak", rbo.Normal("wall", mean=2.9, std=0.1) - pits[0])
    updated = failure.given(rbo.maximum(*pits) + error(std=0.3) == reading)
    depths = np.random.default_rng(0).normal(2.5, 0.35, (count, 1_000_000))
    weights = stats.norm.pdf(depths.max(axis=0), reading, 0.3)
    right = np.average(special.ndtr((depths[0] - 2.9) / 0.1), weights=weights)
    assert updated.probability.evaluate() == pytest.approx(right, rel=0.03)
    assert rbo.sample(updated).probability == pytest.approx(right, rel=0.08)


def test_corrosion_that_is_measured_soon_after_it_may_have_begun():
    rate, start = rbo.Lognormal("rate", mean=0.1, cov=0.5), rbo.Lognormal("start", mean=15, cov=0.4)
    updated = rbo.LimitState("leak", 5 - rate * rbo.maximum(50 - start, 0)).given(
        rate * rbo.maximum(20 - start, 0) + error(std=0.02) == 0.2
    )
    random = np.random.default_rng(0)
    rates = random.lognormal(0, np.log(1.25) ** 0.5, 2_000_000) * 0.1 / 1.25**0.5
    starts = random.lognormal(0, np.log(1.16) ** 0.5, 2_000_000) * 15 / 1.16**0.5
    weights = stats.norm.pdf(rates * (20 - starts).clip(0), 0.2, 0.02)
    right = np.average(rates * (50 - starts) >= 5, weights=weights)
    assert rbo.sample(updated).probability == pytest.approx(right, rel=0.08)


def test_a_measured_ratio_whose_pole_is_remote():
    a, b = rbo.Normal("a", mean=1, cov=0.15), rbo.Normal("b", mean=1, cov=0.15)
    updated = rbo.LimitState("low", a - 0.65).given(a / b == 0.9)
    values = np.linspace(0.1, 2, 20001)
    density = values * stats.norm.pdf(values, 1, 0.15) * stats.norm.pdf(0.9 * values, 1, 0.15)
    right = density[0.9 * values <= 0.65].sum() / density.sum()
    assert updated.probability.evaluate() == pytest.approx(right, rel=0.08)


def test_a_likely_event_on_a_curved_measurement():
    thickness, rate = rbo.Normal("wall", 10, 0.5), rbo.Lognormal("rate", mean=0.1, cov=0.5)
    leak = rbo.LimitState("leak", thickness - 100 * rate - 2)
    updated = leak.given(thickness - 20 * rate + error(std=0.3) == 7.5)
    random = np.random.default_rng(0)
    walls = random.normal(10, 0.5, 500_000)
    rates = random.lognormal(0, np.log(1.25) ** 0.5, 500_000) * 0.1 / 1.25**0.5
    weights = stats.norm.pdf(walls - 20 * rates, 7.5, 0.3)
    right = special.ndtri(np.average(walls - 100 * rates > 2, weights=weights))
    assert updated.beta.evaluate() == pytest.approx(right, abs=0.1)
    assert (~updated).beta.evaluate() == pytest.approx(-right, abs=0.1)


def test_evidence_that_rules_failure_out_gets_a_note():
    strength = rbo.Normal("strength", mean=10, std=2)
    found = rbo.LimitState("tie", strength - 6).given(strength >= 7).analyze()
    assert found.probability < 1e-290
    assert "rules 'tie' out" in found.notes[0]


def test_users_of_an_event_that_would_lose_the_evidence_refuse_it():
    strength, failure = tie()
    updated = failure.given(strength + error() == 8)
    with pytest.raises(rbo.ModelError, match="cannot be taken over 'strength'"):
        rbo.expectation(updated.probability, over=strength)
    with pytest.raises(rbo.ModelError, match="draws all variables anew"):
        rbo.Shocks(updated, rate=1)


@pytest.mark.parametrize("is_added", [True, False])
def test_a_measurement_whose_reading_is_unclear_gets_a_note(is_added):
    size = rbo.Design("size", 0.3, 3)
    strength, failure = tie(size)
    factor = rbo.Lognormal("factor", mean=1, cov=0.1)
    updated = failure.given(strength == (8 + error() if is_added else 8 / factor))
    result = rbo.Problem(minimize=size, subject_to=[updated.beta >= 3]).solve()
    assert any("difference of its sides" in note for note in result.notes) != is_added


@pytest.mark.parametrize("use", [lambda x: x.beta.evaluate(), rbo.sample])
def test_a_reading_at_the_end_of_a_scale_is_refused(use):
    strength, failure = tie()
    with pytest.raises(rbo.ModelError, match="State it as an inequality"):
        use(failure.given(rbo.minimum(strength + error(), 11) == 11))


def test_exact_readings_that_rule_one_side_of_a_kink_out():
    strength, failure = tie()
    other = rbo.Normal("other", mean=10, std=2)
    updated = failure.given(rbo.maximum(strength, other) == 8, other == 7)
    assert updated.beta.evaluate() == pytest.approx(4, abs=1e-5)
