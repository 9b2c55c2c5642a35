"""Plans for a matrix of transition probabilities, against its powers."""

import itertools
import math
import pickle

import numpy as np
import pytest
from scipy import integrate, optimize

import rbo_models as rbo

from_transitions = rbo.Deterioration.from_transitions
power = np.linalg.matrix_power

STAY = np.array([0.7, 0.8, 0.85, 1])
BIDIAGONAL = np.diag(STAY) + np.diag(1 - STAY[:-1], 1)
# It can improve, skips states, and has a negative eigenvalue, so it has no real logarithm.
GENERAL = np.array(
    [[0.2, 0.7, 0.09, 0.01], [0.6, 0.1, 0.28, 0.02], [0, 0.1, 0.8, 0.1], [0, 0, 0, 1]]
)
BENEFIT, COSTS = np.array([2, 1.8, 1.2, 0]), np.array([0.2, 0.5, 1.5, 0])
MONEY = {
    "benefit": BENEFIT[:-1],
    "loss": 25,
    "discount": 0.05,
    "inspection_cost": 0.3,
    "repair_cost": COSTS[:-1],
}


def bare(chain, lifetime, **more):
    return rbo.Plan(chain, **{"times": [], "lifetime": lifetime, "loss": 1, "discount": 0} | more)


def repair_matrix(level):
    matrix = np.eye(4)
    matrix[level - 1 : 3] = np.eye(4)[0]
    return matrix


def by_years(matrix, edges, levels):
    """The net benefit and the failure probability of a plan in whole years."""
    rate = MONEY["discount"]
    mean = -math.expm1(-rate) / rate
    late = (mean - math.exp(-rate)) / rate
    now, gain = np.eye(4)[0], 0.0
    for year in range(edges[-1] + 1):
        factor = math.exp(-rate * year)
        for level in (x for when, x in zip(edges, levels, strict=False) if when == year):
            gain -= factor * (0.3 * now[:-1].sum() + now[level - 1 :] @ COSTS[level - 1 :])
            now = now @ repair_matrix(level)
        if year < edges[-1]:
            change = now @ matrix - now
            gain += factor * ((mean * now + late * change) @ BENEFIT - 25 * mean * change[-1])
            now = now + change
    return gain, now[-1]


@pytest.mark.parametrize("matrix", [BIDIAGONAL, GENERAL])
@pytest.mark.parametrize("intensity", [1, rbo.Parameter("intensity", 1)])
def test_whole_steps_are_powers_and_the_rest_is_linear(matrix, intensity):
    """Inspections that repair nothing must not change that, wherever they fall."""
    chain = from_transitions(matrix, 0.1, intensity=intensity)
    steps = np.arange(0, 90, 0.25)
    found = bare(chain, 9, times=[0.03, 0.07, 0.3, 1.234], levels=4).analyze(at=steps / 10)
    powers = np.array([power(matrix, k)[0] for k in range(91)])
    expected = np.column_stack([np.interp(steps, range(91), column) for column in powers.T])
    assert found.probabilities == pytest.approx(expected, abs=1e-10)
    assert found.probabilities.min() >= 0


def test_a_life_of_many_steps():
    slow = np.eye(4) + (BIDIAGONAL - np.eye(4)) / 100
    found = bare(from_transitions(slow), 1500).failure_probability.evaluate()
    assert found == pytest.approx(power(slow, 1500)[0, -1], rel=1e-10)


def test_a_life_beyond_any_mesh_is_refused():
    slow = np.eye(4) + (BIDIAGONAL - np.eye(4)) / 1e4
    with pytest.raises(rbo.ModelError, match="steps of its transition matrix"):
        bare(from_transitions(slow), 1e5).failure_probability.evaluate()


@pytest.mark.parametrize("matrix", [BIDIAGONAL, GENERAL])
def test_present_values_with_repairs_at_whole_steps(matrix):
    given = rbo.Plan(from_transitions(matrix), times=[3, 8], levels=[3, 2], lifetime=50, **MONEY)
    found = pickle.loads(pickle.dumps(given)).analyze()
    expected = by_years(matrix, [3, 8, 50], [3, 2])
    assert (found.net_benefit, found.failure_probability) == pytest.approx(expected, rel=1e-9)


def test_a_repair_between_steps_is_a_mixture_of_the_two_beside_it():
    found = bare(from_transitions(GENERAL), 9, times=[4.3], levels=2).failure_probability
    early, late = (by_years(GENERAL, [when, 9], [2])[1] for when in (4, 5))
    assert found.evaluate() == pytest.approx(0.7 * early + 0.3 * late, rel=1e-10)


def test_a_benefit_that_varies_with_time():
    given = bare(from_transitions(BIDIAGONAL), 12.5, benefit=2 + rbo.sin(rbo.time), discount=0.04)
    alive = [1 - power(BIDIAGONAL, k)[0, -1] for k in range(14)]
    expected, _ = integrate.quad(
        lambda t: (2 + math.sin(t)) * math.exp(-0.04 * t) * np.interp(t, range(14), alive),
        0,
        12.5,
        points=range(1, 13),
    )
    assert given.benefit.evaluate() == pytest.approx(expected, rel=1e-7)


def test_histories_agree_with_interventions_between_steps():
    given = rbo.Plan(
        from_transitions(GENERAL, 2, start=[0.5, 0.3, 0.2, 0]),
        times=[2.5, 3.4, 9],
        levels=[3, 2, 2],
        lifetime=15.2,
        repair=0.8,
        detection=[0.2, 0.7, 0.9],
        **MONEY,
    )
    assert given.simulate(histories=100_000).agrees
    assert any("between two steps" in note for note in given.analyze().notes)


def test_the_failure_rate_is_that_of_the_next_step_and_may_peak_inside():
    matrix = np.array([[0.5, 0.3, 0.2, 0], [0, 0.6, 0, 0.4], [0, 0, 0.99, 0.01], [0, 0, 0, 1]])
    alive = np.array([1 - power(matrix, k)[0, -1] for k in range(22)])
    rates = (1 - alive[1:] / alive[:-1]) / 2
    found = bare(from_transitions(matrix, 2), 39.3).analyze(at=2 * np.arange(20))
    assert found.failure_rate == pytest.approx(rates[:20], abs=1e-10)
    assert found.peak_failure_rate == pytest.approx(rates.max(), rel=1e-10)


@pytest.mark.parametrize(
    ("lifetime", "limit", "solver"), [(None, 1, "auto"), (14, 0.19, "auto"), (14, 1, "evolution")]
)
def test_the_best_plan_is_the_best_of_all_in_whole_steps(lifetime, limit, solver):
    plans = [
        (*by_years(BIDIAGONAL, edges, levels), edges)
        for edges in itertools.combinations(range(1, 15 if lifetime else 19), 3)
        for levels in itertools.product((2, 3), repeat=2)
        if edges[-1] == (lifetime or edges[-1])
    ]
    gain, _, edges = max(x for x in plans if x[1] <= limit)
    plan = rbo.Plan(from_transitions(BIDIAGONAL), interventions=2, lifetime=lifetime, **MONEY)
    problem = rbo.Problem(maximize=plan.net_benefit, subject_to=[plan.failure_probability <= limit])
    result = problem.solve(solver, options={"generations": 20} if solver == "evolution" else None)
    assert result.objective == pytest.approx(gain, rel=1e-8)
    assert [result[x] for x in (*plan.times, plan.lifetime)] == list(edges)


def test_a_design_in_the_matrix_beside_open_times_and_its_exports(tmp_path):
    def loss(coat, when):
        matrix = np.eye(4) + (BIDIAGONAL - np.eye(4)) / coat
        return 3 * coat - by_years(matrix, [when, 12], [2])[0]

    fits = [optimize.minimize_scalar(loss, bounds=(1, 5), args=(t,)) for t in range(3, 10)]
    best = min(fits, key=lambda fit: fit.fun)
    coat = rbo.Design("coat", lower=1, upper=5)
    chain = from_transitions(BIDIAGONAL, intensity=1 / coat)
    plan = rbo.Plan(chain, interventions=1, levels=2, lifetime=12, cost=3 * coat, **MONEY)
    problem = rbo.Problem(maximize=plan.net_benefit)
    result = problem.solve()
    assert (result.objective, result[coat]) == pytest.approx((-best.fun, best.x), rel=1e-4)
    assert problem.write_nl(tmp_path / "plan.nl") == (
        "the times of 'plan' at whole steps ('plan.interval[0]')",
    )
    import pyomo.environ as pyomo

    (objective,) = problem.to_pyomo().component_data_objects(pyomo.Objective)
    assert pyomo.value(objective) == pytest.approx(-best.fun, rel=1e-7)


def test_a_users_own_design_in_a_time_may_end_between_steps():
    life = rbo.Design("life", lower=1, upper=30, start=3)
    plan = bare(from_transitions(BIDIAGONAL), life)
    result = rbo.Problem(maximize=life, subject_to=[plan.failure_probability <= 0.3]).solve()
    failed = [power(BIDIAGONAL, k)[0, -1] for k in range(31)]
    assert result.objective == pytest.approx(np.interp(0.3, failed, range(31)), rel=1e-6)


def test_a_users_own_design_in_a_time_may_end_in_a_corner():
    when = rbo.Design("when", lower=1, upper=11, start=2)
    plan = rbo.Plan(from_transitions(BIDIAGONAL), times=[when], levels=2, lifetime=12, **MONEY)
    best = max(by_years(BIDIAGONAL, [t, 12], [2])[0] for t in range(1, 12))
    assert rbo.Problem(maximize=plan.net_benefit).solve().objective == pytest.approx(best, rel=1e-7)


def changed(place, value, matrix=BIDIAGONAL):
    matrix = matrix.astype(object if isinstance(value, rbo.Expression) else float)
    matrix[place] = value
    return matrix


def test_percentages_rounding_and_frames_are_read():
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame(GENERAL, index=[9, 8, 7, 6], columns=list("9876"))
    rounded = changed(0, [0.33, 0.33, 0.33, 0], GENERAL)
    leave = rbo.Parameter("leave", 0.3)
    for given, meant, note in [
        (100 * GENERAL, GENERAL, "percentages"),
        (rounded, changed(0, [1 / 3, 1 / 3, 1 / 3, 0], GENERAL), "rounding"),
        (GENERAL.astype("float32"), GENERAL, None),
        (frame[list("6789")], GENERAL, None),
        (np.eye(4) + (GENERAL - np.eye(4)) * leave / 0.3, GENERAL, None),
        ([[1 - leave, leave, 0, 0], *BIDIAGONAL[1:].tolist()], BIDIAGONAL, None),
    ]:
        found = bare(from_transitions(given), 7).analyze()
        assert found.failure_probability == pytest.approx(power(meant, 7)[0, -1], rel=1e-6)
        assert [note in x for x in found.notes] == [True] * bool(note)


@pytest.mark.parametrize(
    ("matrix", "more", "message"),
    [
        (BIDIAGONAL.T, {}, "by columns.*Transpose"),
        (100 * GENERAL.T, {}, "by columns.*Transpose"),
        (BIDIAGONAL[::-1, ::-1], {}, "worst to best"),
        (changed((0, 2), np.nan), {}, r"Entry \[0, 2\].*from state 1 to state 3.*NaN"),
        (changed((0, 2), -0.1), {}, r"Entry \[0, 2\].*negative"),
        (BIDIAGONAL - np.eye(4), {}, "holds rates"),
        (changed((1, 2), 0.15), {}, "Row 1.*sums to 0.95"),
        (changed((1, 2), 0.195), {}, "more than rounding"),
        ([[30, 12, 0], [0, 20, 4], [0, 0, 7]], {}, "counts"),
        (BIDIAGONAL[:3], {}, "3 rows and 4 columns"),
        ([[1, 0], [1]], {}, "square"),
        (changed(3, [0.5, 0, 0, 0.5]), {}, "never left.*leave repairs to the plan"),
        (changed(3, 0), {}, "last row"),
        (changed(2, [0, 0, 1, 0]), {}, "No entry"),
        (changed((0, 1), 0.01 * rbo.time), {}, r"Entry \[0, 1\].*varies with time"),
        (changed((0, 1), rbo.Parameter("p", 0.5)), {}, "Row 0.*sums to 1.2"),
        (BIDIAGONAL, {"intensity": rbo.calendar_time}, "varies with time"),
        (BIDIAGONAL, {"intensity": 4}, "intensity from 0 to 3.33"),
        (BIDIAGONAL, {"step": 0}, "above 0"),
        (BIDIAGONAL, {"step": rbo.Design("step", 1, 2)}, "must be a number.*intensity="),
    ],
)
def test_a_wrong_transition_matrix(matrix, more, message):
    with pytest.raises(rbo.ModelError, match=message):
        bare(from_transitions(matrix, **more), 5).analyze()


@pytest.mark.parametrize("matrix", [BIDIAGONAL, 100 * GENERAL])
def test_the_other_constructors_point_here(matrix):
    for given in (matrix, matrix.T):
        with pytest.raises(rbo.ModelError, match="from_transitions"):
            rbo.Deterioration(given)
    with pytest.raises(rbo.ModelError, match="from_transitions"):
        rbo.Deterioration.from_shocks(matrix, intensity=1)
