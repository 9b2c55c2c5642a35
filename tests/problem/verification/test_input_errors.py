"""Slips in the statement of a problem get a note, and sound models get none."""

import pytest

import rbo_models as rbo

NO_LIMIT, REVERSED, AS_INDEX = "has no effect", "forbids safe designs", "looks like a probability"
NEGATIVE, INVERTED = "index is negative", "seems the safest"

area = rbo.Design("area", lower=100, upper=5000)
strength = rbo.Lognormal("strength", mean=300, cov=0.1)
force = rbo.Gumbel("force", mean=2e5, cov=0.2)
rupture = rbo.LimitState("rupture", area * strength - force)
flipped = rbo.LimitState("flipped", force - area * strength)
shear = rbo.LimitState("shear", area * rbo.Normal("tau", 200, 20) - force / 2)
lost = rbo.LimitState("lost", strength - force)
system = rbo.SeriesSystem("bar", [rupture, shear])
life = rbo.Lifetime.from_rate(10 / area)
target = rbo.Parameter("target", 3.8)


def slips(*limits, objective=area):
    try:
        notes = rbo.Problem(minimize=objective, subject_to=limits).solve().notes
    except rbo.SolveError as error:
        notes = error.result.notes
    kinds = NO_LIMIT, REVERSED, AS_INDEX, NEGATIVE, INVERTED
    return [kind for kind in kinds for note in notes if kind in note]


@pytest.mark.parametrize(
    ("limit", "expected"),
    [
        (flipped.beta >= 3.8, [INVERTED]),
        (flipped.probability <= 1e-4, [INVERTED]),
        (rupture.probability <= 3.8, [NO_LIMIT, NEGATIVE]),
        (rupture.probability <= 1, [NO_LIMIT, NEGATIVE]),
        (target >= rupture.probability, [NO_LIMIT, NEGATIVE]),
        (system.probability <= 3.8, [NO_LIMIT, NEGATIVE]),
        (rbo.normal_cdf(-rupture.beta) <= 3.8, [NO_LIMIT, NEGATIVE]),
        (rbo.normal_cdf(-area / 1000) <= 3.8, [NO_LIMIT]),
        (rbo.expectation(rupture.probability, over=strength) <= 3.8, [NO_LIMIT]),
        (life.cdf(50) <= 3.8, [NO_LIMIT]),
        (rupture.beta <= 3.8, [REVERSED, NEGATIVE]),
        (target - rupture.beta >= 0, [REVERSED, NEGATIVE]),
        (rbo.minimum(rupture.beta, shear.beta) <= 3.8, [REVERSED, NEGATIVE]),
        (rbo.SecondOrder(rupture).beta <= target, [REVERSED, NEGATIVE]),
        (rupture.probability >= 1e-4, [REVERSED, NEGATIVE]),
        (1 - system.probability <= 0.9999, [REVERSED, NEGATIVE]),
        (life.beta(50) <= 1, [REVERSED]),
        (life.failure_rate >= 1e-2, [REVERSED]),
        (rupture.beta >= 1e-4, [AS_INDEX]),
        (rupture.beta >= 0.9999, [AS_INDEX]),
        (rupture.beta >= -3.8, [NEGATIVE]),
        (rupture.probability <= 0.9999, [NEGATIVE]),
    ],
    ids=str,
)
def test_a_slip_gets_its_note(limit, expected):
    assert slips(limit) == expected


def test_failed_solves_get_the_notes_too():
    assert slips(flipped.beta >= 3.8, area >= 2000) == [INVERTED]
    assert slips(lost.beta >= 3.8) == [NEGATIVE]
    assert REVERSED in slips(rupture.probability >= 3.8)


def test_the_wrong_sign_is_seen_in_a_risk_and_beside_a_sound_member():
    assert slips(objective=area + 1e6 * flipped.probability) == [INVERTED]
    other = rbo.Design("other", lower=100, upper=5000)
    sound = rbo.LimitState("sound", other * strength - force)
    assert slips(flipped.beta >= 3.8, sound.beta >= 3.8, objective=area + other) == [INVERTED]


@pytest.mark.parametrize(
    "limits",
    [
        [rupture.beta >= 0],
        [rupture.beta == 3.8],
        [rupture.beta >= 3.8, area >= 4000],
        [rupture.beta >= 3.8, rupture.beta <= 4.5],
        [rupture.beta >= 3.8, rupture.probability >= 1e-7],
        [abs(rupture.beta - 4) <= 0.2],
        [1 - rupture.probability >= 0.9999],
        [100 * rupture.probability <= 1],
        [rupture.beta >= 3, shear.beta >= 1.1 * rupture.beta],
        [rbo.maximum(rupture.beta, lost.beta) >= 3.8],
        [rupture.probability * lost.probability <= 1e-4],
        [rupture.beta >= 3.8, rbo.LimitState("soil", 100 * strength - area).beta >= 3.8],
        [life.renewal_function(100) <= 2],
        [life.cdf(200) <= 0.7],
        [rbo.normal_cdf(area / 1000) >= 0.9],
    ],
    ids=str,
)
def test_a_sound_model_gets_no_note(limits):
    assert slips(*limits) == []


@pytest.mark.parametrize(("bearing", "least"), [(100, 4000), (4, 100)], ids=["slack", "infeasible"])
def test_self_weight_beside_a_strength_check_is_no_wrong_sign(bearing, least):
    soil = rbo.LimitState("soil", bearing * strength - area / 2)
    assert INVERTED not in slips(rupture.beta >= 5, soil.beta >= 5, area >= least)


def test_the_wrong_sign_is_seen_in_a_black_box():
    stress = rbo.BlackBox("stress", lambda size, load: load / size, [area, force])
    assert slips(rbo.LimitState("boxed", stress - strength).beta >= 3.8) == [INVERTED]


def test_many_like_slips_give_one_short_note():
    modes = [rbo.LimitState(f"m{i}", area * strength - force / (20 + i)) for i in range(40)]
    result = rbo.Problem(minimize=area, subject_to=[x.beta <= 30 for x in modes]).solve()
    (note,) = result.notes
    assert "'m0.beta <= 30'" in note
    assert "and 37 more" in note
