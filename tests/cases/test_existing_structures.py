"""The optima of the redundant and the tested structure, checked by NumPy's own random numbers."""

import numpy as np
import pytest
from scipy import stats

from rbo_models import cases

COUNT = 4_000_000


def test_beam_and_bar_has_the_allowed_probability():
    design, random = cases.load("beam-and-bar").solve(starts=1).design, np.random.default_rng(0)
    bar, moment = random.normal(design["bar"], 20, COUNT), random.normal(design["beam"], 300, COUNT)
    load = random.normal(150, 30, COUNT)
    after_the_bar = (bar <= 5 * load / 16) & (moment <= 5 * load)
    after_a_hinge = (moment <= 5 * load / 3) | (moment + 10 * bar <= 5 * load)
    collapses = after_the_bar | ((moment <= 15 * load / 8) & after_a_hinge)
    assert collapses.mean() == pytest.approx(1e-3, abs=3 * (1e-3 / COUNT) ** 0.5)


def test_the_girders_that_survive_the_proof_load_reach_the_target():
    extra, random = cases.load("proof-load").solve().objective, np.random.default_rng(0)
    resistance = random.lognormal(0, np.log(1.0625) ** 0.5, COUNT) * 2600 / 1.0625**0.5
    reserve = resistance - random.normal(900, 72, COUNT)
    scale = 90 * 6**0.5 / np.pi
    traffic = stats.gumbel_r(600 - np.euler_gamma * scale, scale)
    failing = traffic.sf(reserve[reserve >= 1000] + extra)
    assert stats.norm.isf(failing.mean()) == pytest.approx(4.3, abs=0.008)
