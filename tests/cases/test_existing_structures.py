"""The optima of the redundant, the tested and the inspected structure, checked in NumPy."""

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


def test_histories_of_inspected_cracks_cost_what_the_plan_says():
    result, random = cases.load("fatigue-inspection").solve(), np.random.default_rng(0)

    def new(count):
        """depth**-0.75 falls linearly with the age: its first value, and its fall in a year."""
        ranges = np.abs(random.normal(70, 10, count)) * np.pi**0.5
        fall = 0.75e6 * random.lognormal(-35.2, 0.5, count) * ranges**3.5
        return random.exponential(1, count) ** -0.75, fall

    (first, fall), costs = new(COUNT // 2), np.zeros(COUNT // 2)
    built, stands = np.zeros_like(costs), np.ones(len(costs), dtype=bool)
    for date in [*result.design.values(), 30]:
        fracture = built + (first - 20**-0.75).clip(0) / fall
        costs += 1000 * 0.95**fracture * (stands & (fracture <= date))
        stands &= fracture > date
        if date < 30:
            depth = np.where(stands, first - fall * (date - built), 1) ** (-4 / 3)
            is_found = stands & (random.exponential(8, len(costs)) < depth)
            costs += 0.95**date * (stands + 50 * is_found)
            (first[is_found], fall[is_found]), built[is_found] = new(is_found.sum()), date
    assert costs.mean() == pytest.approx(result.objective, rel=0.01)
