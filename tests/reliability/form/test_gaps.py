"""Design points behind the gaps of mixtures, against a search along the limit state."""

import numpy as np
import pytest
from scipy import optimize, stats

import rbo_models as rbo
from rbo_models.algebra.state import State
from rbo_models.reliability.form.search.gaps import starts_behind_gaps
from rbo_models.reliability.form.search.search_state import SearchState

normal = stats.norm


def mixture(name, weight, mean):
    class Rare(stats.rv_continuous):
        def _pdf(self, x):
            return (1 - weight) * normal.pdf(x) + weight * normal.pdf(x, mean)

    return rbo.Continuous(name, Rare())


def standard(x, weight, mean):
    return normal.isf((1 - weight) * normal.sf(x) + weight * normal.sf(x - mean))


def index_behind_the_gap(limit):
    """Of limit + r - x, where r has the deviation 200, and x a mode of weight 0.01 at 200."""

    def distance(x):
        return np.hypot(standard(x, 0.01, 200), (limit - x) / 200)

    return optimize.minimize_scalar(distance, bounds=(195, 205), options={"xatol": 1e-9}).fun


def starts(g):
    surface = rbo.LimitState("g", g).surface()
    return starts_behind_gaps(
        SearchState(surface.template, surface.deterministic_values(State({}), {}, 1)[0])
    )


def test_a_start_lies_at_the_tip_of_the_wedge():
    found = starts(800 + rbo.Normal("r", 0, 200) - mixture("x", 0.01, 200))
    nearest = min(map(np.linalg.norm, found))
    assert nearest == pytest.approx(index_behind_the_gap(800), abs=0.02)


def test_a_start_lies_where_two_gaps_cross():
    (found, *_) = sorted(
        starts(80 - mixture("x", 1e-3, 60) - mixture("y", 0.01, 30)), key=np.linalg.norm
    )
    assert found == pytest.approx(normal.isf([1e-3, 0.01]), abs=1e-5)


def test_other_variables_give_no_starts():
    assert not starts(9 - rbo.Gamma("x", 1, 5) - rbo.Continuous("y", stats.triang(0.3)))


@pytest.mark.parametrize("in_a_box", [False, True])
@pytest.mark.parametrize("side", [1, -1])
def test_a_wedge_that_is_barely_nearer_than_the_main_mode(side, in_a_box):
    r, x = rbo.Normal("r", 0, 200), side * mixture("x", 0.01, side * 200)
    margin = rbo.BlackBox("box", lambda r, x: r - x, [r, x]) if in_a_box else r - x
    limit = 720  # the main mode alone gives about 3.6
    assert index_behind_the_gap(limit) < 3.55
    found = rbo.LimitState("g", limit + margin).analyze()
    assert found.beta == pytest.approx(index_behind_the_gap(limit), abs=1e-4)


def test_a_design_that_must_bear_two_rare_modes_together():
    size = rbo.Design("size", lower=1, upper=1000)
    failure = rbo.LimitState("g", size - mixture("x", 1e-3, 60) - mixture("y", 0.01, 30))
    corner = np.hypot(*normal.isf([1e-3, 0.01]))
    assert failure.analyze({"size": 70}).beta == pytest.approx(corner, abs=1e-5)
    result = rbo.Problem(minimize=size, subject_to=[failure.beta >= 3.9]).solve()
    x = np.linspace(55, 65, 10001)
    distances = np.hypot(standard(x, 1e-3, 60), standard(result.objective - x, 0.01, 30))
    assert distances.min() == pytest.approx(3.9, abs=1e-5)
