"""Refinement, differences and bracketing, on functions whose answers are known."""

import math

import numpy as np
import pytest
from scipy import special

from rbo_models.numerics.bracketing import bisect, invert, maximize
from rbo_models.numerics.differences import (
    CENTRAL_STEP,
    FORWARD_STEP,
    central_difference,
    forward_difference,
    step_at,
)
from rbo_models.numerics.refinement import refine


def trapezoid_errors(edges):
    """The true error of the trapezoidal rule for the square root, in each cell."""
    roots = np.sqrt(edges)
    return np.diff(2 / 3 * edges**1.5) - np.diff(edges) * (roots[:-1] + roots[1:]) / 2


def halved(edges, chosen):
    return np.union1d(edges, (edges[:-1] + edges[1:])[chosen] / 2)


def test_refinement_meets_the_target_where_the_error_is():
    edges, errors = refine(np.array([0.0, 1.0]), trapezoid_errors, halved, 1e-5)
    assert np.trapezoid(np.sqrt(edges), edges) == pytest.approx(2 / 3, abs=1e-5)
    assert errors == pytest.approx(trapezoid_errors(edges))
    assert np.diff(edges)[0] < np.diff(edges)[-1] / 4


def test_errors_that_do_not_add_need_fewer_cells():
    start = np.array([0.0, 1.0])
    _, errors = refine(start, trapezoid_errors, halved, 1e-5, errors_add=False)
    assert errors.max() <= 1e-5 < errors.sum()


def test_refinement_stops_at_the_most_cells():
    edges, errors = refine(np.array([0.0, 1.0]), trapezoid_errors, halved, 1e-12, most_cells=11)
    assert 11 <= len(edges) - 1 < 22 and errors.sum() > 1e-12


def test_refinement_stops_if_nothing_can_be_split_or_an_error_is_not_a_number():
    start = np.array([0.0, 1.0])
    assert refine(start, trapezoid_errors, lambda edges, chosen: None, 1e-5)[0] is start
    assert refine(start, lambda edges: np.array([math.nan]), halved, 1e-5)[0] is start


@pytest.mark.parametrize("x", [1e-8, 0.7, 3e6])
def test_differences_follow_the_size_of_the_variable(x):
    central = central_difference(np.sqrt, x, step_at(x, CENTRAL_STEP))
    forward = forward_difference(np.sqrt, x, step_at(x, FORWARD_STEP), math.sqrt(x))
    assert central == pytest.approx(0.5 / math.sqrt(x), rel=1e-9)
    assert forward == pytest.approx(0.5 / math.sqrt(x), rel=1e-6)


def test_a_difference_is_one_sided_at_the_end_of_the_valid_range():
    def values(x):
        return np.array([math.exp(x), 3 * x if x >= 0 else math.nan, 0.0 if x == 0 else math.inf])

    found = central_difference(values, 0.0, 1e-5, values(0.0))
    assert found[:2] == pytest.approx([1, 3]) and math.isnan(found[2])


def test_bisection_between_points():
    ends = np.array([[3.0, 4.0], [0.0, -2.0]])
    inside, outside = bisect(lambda u: np.hypot(*u.T)[:, None] < 1, 0 * ends, ends, 40)
    assert inside == pytest.approx(np.array([[0.6, 0.8], [0, -1]]))
    assert np.all(np.hypot(*inside.T) < 1) and np.all(np.hypot(*outside.T) >= 1)


def test_inversion_keeps_the_digits_of_a_tail():
    probabilities = np.array([1e-200, 1e-9, 0.3])
    assert invert(special.ndtr, probabilities, -40, 40) == pytest.approx(
        special.ndtri(probabilities), rel=1e-13
    )


def test_maxima_inside_and_at_an_end_of_their_brackets():
    low, high = np.array([0.0, 2.0]), np.array([3.0, 4.0])
    places, values = maximize(lambda x: x * np.exp(-x), low, high, points=9, rounds=10)
    assert places == pytest.approx([1, 2], abs=1e-5)
    assert values == pytest.approx([1 / math.e, 2 / math.e**2], rel=1e-10)
