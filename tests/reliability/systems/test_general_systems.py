"""Parallel systems, nested systems and complements, against closed forms and simulation."""

import itertools
import pickle

import numpy as np
import pytest
from example_systems import standard
from scipy import optimize, special, stats

import rbo_models as rbo

FACTOR = np.linspace(-10, 10, 4001)
WEIGHTS = stats.norm.pdf(FACTOR) * (FACTOR[1] - FACTOR[0])


def bundle(count, margin):
    """Like members under one load, which are independent once the load is known."""
    load = standard("load")
    return [rbo.LimitState(f"wire{k}", margin - load - standard(f"flaw{k}")) for k in range(count)]


def test_two_independent_modes_multiply():
    modes = [rbo.LimitState(name, 3 - standard(name)) for name in "ab"]
    found = rbo.ParallelSystem("both", modes).analyze()
    assert found.probability == pytest.approx(special.ndtr(-3) ** 2, rel=1e-9)
    assert found.cut_sets == {"a and b": pytest.approx(found.probability)}
    assert not found.notes


def test_four_correlated_modes():
    u = [standard(f"u{k}") for k in range(5)]
    margins = [2.677, 2.5, 2.323, 2.25]
    modes = [rbo.LimitState(f"g{k}", x - u[k] - u[k + 1]) for k, x in enumerate(margins)]
    assert rbo.ParallelSystem("all", modes).probability.evaluate() == pytest.approx(2.127e-4, 1e-3)


@pytest.mark.parametrize("form", [lambda x: 2 - x, lambda x: np.exp(6) - rbo.exp(3 * x)])
def test_an_inactive_mode_counts_however_it_is_written(form):
    modes = [rbo.LimitState("a", 3 - standard("a")), rbo.LimitState("b", -form(standard("b")))]
    found = rbo.ParallelSystem("both", modes).probability.evaluate()
    assert found == pytest.approx(special.ndtr(-3) * special.ndtr(2), rel=1e-6)


def test_a_narrow_wedge_far_from_its_planes():
    x, y = standard("x"), standard("y")
    modes = [rbo.LimitState(f"side{k}", 0.5 - 0.1 * x + k * y) for k in (1, -1)]
    along = np.linspace(5, 12, 20001)
    right = np.trapezoid(stats.norm.pdf(along) * (2 * special.ndtr(0.1 * along - 0.5) - 1), along)
    assert rbo.ParallelSystem("wedge", modes).probability.evaluate() == pytest.approx(right, 2e-3)


@pytest.mark.parametrize(("count", "needed"), [(12, 12), (4, 2)])
def test_the_least_margin_of_a_bundle(count, needed):
    margin = rbo.Design("margin", 0, 10)
    groups = itertools.combinations(bundle(count, margin), needed)
    system = rbo.SeriesSystem(
        "bundle", [rbo.ParallelSystem(f"c{k}", x) for k, x in enumerate(groups)]
    )
    result = rbo.Problem(minimize=margin, subject_to=[system.beta >= 4]).solve(starts=1)

    def excess(value):
        failing = stats.binom.sf(needed - 1, count, special.ndtr(FACTOR - value))
        return WEIGHTS @ failing - special.ndtr(-4)

    assert result.objective == pytest.approx(optimize.brentq(excess, 0, 9), abs=2e-3)
    assert result.betas == {"bundle": pytest.approx(4, abs=1e-5)}


def test_a_probability_in_the_objective():
    margins = [rbo.Design(name, 0, 6) for name in "ab"]
    modes = [rbo.LimitState(f"{x.name} fails", x - standard(f"u_{x.name}")) for x in margins]
    risk = 1e6 * rbo.ParallelSystem("both", modes).probability
    problem = rbo.Problem(minimize=margins[0] ** 2 + 2 * margins[1] ** 2 + risk)
    right = optimize.minimize(
        lambda x: x[0] ** 2 + 2 * x[1] ** 2 + 1e6 * special.ndtr(-x).prod(), [3, 2], tol=1e-9
    )
    result = pickle.loads(pickle.dumps(problem)).solve(starts=1)
    assert result.objective == pytest.approx(right.fun, rel=1e-6)
    assert list(result.design.values()) == pytest.approx(right.x, abs=5e-3)


CUT_SETS = (
    "1-2 4-5 4-7 4-9 5-6 6-7 6-9 5-8 7-8 8-9 11-12 1-3-5 1-3-7 1-3-9 2-3-4 2-3-6 2-3-8 4-10-12 "
    "6-10-12 8-10-12 5-10-11 7-10-11 9-10-11 1-3-10-12 2-3-10-11"
)


def test_the_substation():
    """The data are those of github.com/jieunbyun/sborm."""
    cuts = [[int(k) - 1 for k in text.split("-")] for text in CUT_SETS.split()]
    kinds, times = (
        [0, 0, 0, 1, 1, 2, 2, 3, 3, 4, 5, 5],
        [rbo.Design(f"x{k}", 1, 10) for k in range(6)],
    )
    means = [rbo.exp(2 * times[kind]) / 18 for kind in kinds]
    lives = [rbo.Exponential(f"life{k}", mean=x, std=x) for k, x in enumerate(means)]
    parts = [rbo.LimitState(f"part{k}", life - 365) for k, life in enumerate(lives)]
    outage = rbo.SeriesSystem(
        "outage", [rbo.ParallelSystem(str(cut), [parts[k] for k in cut]) for cut in cuts]
    )
    result = rbo.Problem(minimize=sum(times), subject_to=[outage.probability <= 1e-3]).solve(
        starts=1
    )
    assert result.objective == pytest.approx(34.9894, rel=1e-4)

    failing = -np.expm1(-365 * 18 * np.exp(-2 * np.array(list(result.design.values()))[kinds]))
    states = np.array(list(itertools.product([False, True], repeat=12)))
    is_out = np.any([states[:, cut].all(axis=1) for cut in cuts], axis=0)
    exact = np.where(states, failing, 1 - failing).prod(axis=1) @ is_out
    assert exact == pytest.approx(1e-3, rel=2e-3)


@pytest.mark.parametrize("seed", range(12))
def test_random_trees_of_planes_agree_with_simulation(seed):
    random = np.random.default_rng(seed)
    u, samples = [standard(f"u{k}") for k in range(4)], random.normal(size=(4, 400_000))
    leaves = []
    for place in range(6):
        normal, limit = random.normal(0.3, 0.5, 4), random.uniform(0.2, 2)
        effect, sampled = (
            sum(x * y for x, y in zip(normal.tolist(), u, strict=True)),
            normal @ samples,
        )
        if place % 3 == 0:
            effect, sampled = abs(effect), abs(sampled)
        g = 10 ** random.uniform(-3, 6) * (limit - effect)
        leaves.append((rbo.LimitState(f"g{place}", g), sampled >= limit))

    def tree(depth, is_parallel):
        if not depth:
            event, occurs = leaves[random.integers(len(leaves))]
        else:
            events, rows = zip(
                *(tree(depth - k, not is_parallel) for k in (1, depth, 1)), strict=True
            )
            event = (rbo.ParallelSystem if is_parallel else rbo.SeriesSystem)("gate", events)
            occurs = (np.all if is_parallel else np.any)(rows, axis=0)
        return (~event, ~occurs) if random.random() < 0.15 else (event, occurs)

    event, occurs = tree(2, bool(seed % 2))
    error = occurs.std() / np.sqrt(len(occurs))
    assert event.probability.evaluate() == pytest.approx(occurs.mean(), 2e-3, 4 * error + 1e-5)


def test_complements():
    modes = bundle(3, 4.0)
    assert ~~modes[0] is modes[0]
    assert (~modes[0]).beta.evaluate() == pytest.approx(-4 / 2**0.5)
    both = rbo.ParallelSystem("all", modes)
    assert (~both).beta.evaluate() == pytest.approx(-both.beta.evaluate(), abs=2e-3)
    assert rbo.ParallelSystem("none", [modes[0], ~modes[0]]).probability.evaluate() == 0


def test_the_complement_of_a_series_system_does_not_rest_on_its_bound():
    holds = rbo.SeriesSystem("some wire holds", [~x for x in bundle(4, 3.0)])
    right = WEIGHTS @ special.ndtr(FACTOR - 3) ** 4
    assert (~holds).probability.evaluate() == pytest.approx(right, rel=2e-3)


def test_a_maximum_keeps_its_index_and_names_the_better_probability():
    found = rbo.LimitState("both", rbo.maximum(3 - standard("a"), 3 - standard("b"))).analyze()
    assert found.beta == pytest.approx(3 * 2**0.5)
    (note,) = found.notes
    assert "1.8e-06" in note
    assert "rbo.ParallelSystem" in note
    remote = rbo.LimitState("one", rbo.maximum(3 - standard("a"), -3 - standard("b")))
    assert not remote.analyze().notes


def test_an_ageing_parallel_system():
    life = rbo.Ageing(rbo.ParallelSystem("both", bundle(2, 6 - rbo.time / 10)))
    ages = np.array([10, 30, 60])
    right = [WEIGHTS @ special.ndtr(FACTOR - 6 + age / 10) ** 2 for age in ages]
    assert life.cdf(30).evaluate() == pytest.approx(right[1], rel=1e-3)
    assert life.curves(ages, renewals=False)["cdf"] == pytest.approx(right, rel=0.03)


def test_a_black_box_in_a_parallel_system():
    load = standard("load")
    box = rbo.BlackBox("box", lambda x, y: 3 - x - y, [load, standard("flaw")])
    modes = [rbo.LimitState("a", box), rbo.LimitState("b", 3 - load - standard("other"))]
    right = WEIGHTS @ special.ndtr(FACTOR - 3) ** 2
    assert rbo.ParallelSystem("both", modes).probability.evaluate() == pytest.approx(right, 1e-3)


def many_cut_sets():
    modes = bundle(36, 3.0)
    groups = [rbo.SeriesSystem(f"s{k}", modes[k : k + 3]) for k in range(0, 36, 3)]
    return rbo.ParallelSystem("large", groups).beta


def both():
    return rbo.ParallelSystem("both", bundle(2, 3.0))


def under_gusts():
    gusts = rbo.JumpProcess(standard("gusts"), rate=1)
    return rbo.Crossings(rbo.ParallelSystem("both", bundle(2, 3 - gusts)))


def with_lasting_variables():
    load = standard("traffic")
    return rbo.Shocks(rbo.ParallelSystem("both", bundle(2, 3 - load)), rate=1, loads=[load])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rbo.ParallelSystem("both", []), "'both' has no modes"),
        (lambda: rbo.ParallelSystem("both", [standard("x") - 1]), "needs a limit state"),
        (many_cut_sets, "'large' has more than 200 cut sets"),
        (lambda: rbo.ParallelSystem("cable", bundle(51, 3.0)).beta, "more than 50 limit states"),
        (lambda: rbo.SecondOrder(both()), "SORM is not available for 'both'"),
        (lambda: rbo.ParallelSystem("p", map(rbo.Sampled, bundle(2, 3.0))), "around the whole"),
        (lambda: both().mean_loss({"wire0": 1, "wire1": 2}), "cannot have a loss for each mode"),
        (under_gusts, "cannot have an outcrossing rate"),
        (with_lasting_variables, "cannot have lasting variables"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(rbo.ModelError, match=message):
        make()


def test_a_sampled_maximum_gets_no_note_on_its_corner():
    margin = rbo.Design("margin", 1, 4)
    g = rbo.maximum(margin - standard("a"), margin - standard("b"))
    safe = rbo.Sampled(rbo.LimitState("both", g), cov=0.05).beta >= 3
    assert not rbo.Problem(minimize=margin, subject_to=[safe]).solve(starts=1).notes
