"""A correction at each node of a grid, against Breitung's formula for a paraboloid."""

import numpy as np
import pytest
from scipy.stats import norm

import rbo_models as rbo
from rbo_models.algebra.entry import Entry
from rbo_models.algebra.gradient import Gradient
from rbo_models.algebra.implicit import Source
from rbo_models.algebra.state import State
from rbo_models.reliability.corrections.sorm import CurvatureCorrection
from rbo_models.reliability.form.beta_points import BetaPoints

AGES = np.array([0.0, 10.0, 25.0])


class AtAges(Source):
    def __init__(self, limit_state):
        self.limit_state, self.name, self.operands = limit_state, "ages", (limit_state.g,)

    def begin(self):
        return BetaPoints(self.limit_state, {rbo.time: AGES})


def shifts(size):
    betas, curvatures = size - AGES / 20, 0.1 + AGES / 100
    return norm.isf(norm.sf(betas) / np.sqrt(1 + betas * curvatures)) - betas


@pytest.mark.parametrize("node", range(len(AGES)))
def test_the_shift_and_its_derivative(node):
    size, t = rbo.Design("size", lower=2, upper=6), rbo.time
    along, across = (rbo.Normal(name, mean=0, std=1) for name in ("along", "across"))
    mode = rbo.LimitState("bowl", size - t / 20 - along + (0.1 + t / 100) * across**2 / 2)
    shift = Entry(CurvatureCorrection("curved", mode, AtAges(mode), "breitung"), node)
    state = State({size: 4.0})
    assert state.read(shift) == pytest.approx(shifts(4.0)[node], rel=1e-7)
    derivative = (shifts(4.001) - shifts(3.999))[node] / 0.002
    assert Gradient(shift, [size], "shift").at(state)[0] == pytest.approx(derivative, rel=1e-3)
