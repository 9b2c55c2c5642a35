"""The rules that end an attempt, each on records of rounds alone."""

import math
from dataclasses import replace

import numpy as np
import pytest

from rbo_models.problem.loop.progress import (
    MOST_RETREATS,
    MOST_ROUNDS,
    Decision,
    Round,
    decide,
    has_progressed,
    is_cycling,
)


def at(design=0.0, **facts):
    plain = Round("converged", np.array([design]), step=0.1, violation=0.0, gain=1.0)
    return replace(plain, **facts)


@pytest.mark.parametrize(
    "facts",
    [
        {"is_stationary": True},
        {"has_run_away": True},
        {"is_out_of_time": True},
        {"status": "iteration_limit", "is_usable": False},
    ],
)
def test_an_answer_or_a_limit_ends_the_attempt(facts):
    assert decide([at(**facts)], 0) is Decision.STOP


def test_a_design_that_is_stationary_because_failure_is_certain_is_no_answer():
    plateau = at(is_stationary=True, is_usable=False, has_new_plateau=True)
    assert decide([plateau], 0) is Decision.RETREAT


def test_an_unusable_design_is_left_while_retreats_remain():
    assert decide([at(is_usable=False)], MOST_RETREATS - 1) is Decision.RETREAT
    assert decide([at(is_usable=False)], MOST_RETREATS) is Decision.STOP


def test_a_run_into_an_unseen_failure_is_taken_back_only_once():
    overshoot = at(has_new_plateau=True, has_new_program=True)
    assert [decide([overshoot], n) for n in (0, 1)] == [Decision.RETREAT, Decision.CONTINUE]


def test_a_round_whose_limits_were_misstated_is_repeated_even_if_it_seems_to_be_an_answer():
    assert decide([at(was_misstated=True, is_stationary=True)], 0) is Decision.REPEAT
    assert decide([at(was_misstated=True, is_out_of_time=True)], 0) is Decision.STOP


def test_a_cycle_is_a_return_to_a_design_that_was_left():
    assert is_cycling([at(0), at(1), at(0, has_new_program=True)])
    assert not is_cycling([at(0), at(0), at(0, has_new_program=True)])
    assert not is_cycling([at(0), at(1), at(0.5, has_new_program=True)])
    assert not is_cycling([at(0), at(1), at(0)])


@pytest.mark.parametrize(
    ("before", "last", "counts"),
    [
        (None, at(), True),
        (None, at(status="failed"), False),
        (at(), at(), False),
        (at(), at(gain=0.5), True),
        (at(), at(step=0.05), True),
        (at(), at(step=0.05, status="failed"), False),
        (at(step=1e-11), at(step=1e-12), False),
        (at(), at(has_new_program=True), True),
        (at(), at(has_new_program=True, status="infeasible"), False),
        (at(violation=1, gain=math.inf), at(violation=0.5, gain=math.inf, status="failed"), True),
        (at(violation=1, gain=math.inf), at(violation=1, gain=math.inf), False),
    ],
)
def test_what_counts_as_progress(before, last, counts):
    assert has_progressed(before, last) is counts


def test_three_rounds_without_progress_end_the_attempt():
    assert decide([at()] * 3, 0) is Decision.CONTINUE
    assert decide([at()] * 4, 0) is Decision.STOP


def test_endless_slow_progress_ends_too():
    rounds = [at(gain=0.8**n) for n in range(MOST_ROUNDS)]
    assert [decide(x, 0) for x in (rounds[:-1], rounds)] == [Decision.CONTINUE, Decision.STOP]


def test_a_cheaper_design_that_is_no_less_safe_is_progress():
    assert has_progressed(at(cost=10.0), at(cost=9.9))
    assert not has_progressed(at(cost=10.0), at(cost=9.9, violation=0.1))
    assert not has_progressed(at(cost=10.0), at(cost=10.0))
