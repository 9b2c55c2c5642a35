"""The rules for restarts and for a retreat, each alone on a search that a test has set up."""

from itertools import pairwise

import pytest
from small_models import tie

import rbo_models as rbo
from rbo_models.problem.loop import driver, restarts
from rbo_models.problem.loop.analyzer import Analyzer
from rbo_models.problem.loop.attempt import assess
from rbo_models.problem.loop.outcome import Status, better
from rbo_models.problem.loop.retreat import retreat
from rbo_models.solvers.nlp import Settings


def search_of(problem, solver="auto"):
    starts = problem._starts(solver, None)
    return problem._search(solver, starts, Analyzer(problem._model, Settings()))


def seen(search, *design):
    """The outcome at a design, recorded as if an attempt had ended there."""
    state = search.model.moved(search.fresh(search.starts[-1].state), design)
    return search.record(assess(search.analyzer, "ipopt", "a test", state))


def designs(search, found):
    return [search.model.design_of(restart.start.state).tolist() for restart in found]


def sized_tie():
    size = rbo.Design("size", lower=1, upper=20)
    return rbo.Problem(minimize=size, subject_to=[tie(size).beta >= 3])


def two_valleys():
    """The optima lie at -1 and 1, and the left one is better. Zero is a maximum."""
    x = rbo.Design("x", lower=-2, upper=2)
    return rbo.Problem(minimize=(x**2 - 1) ** 2 + 0.1 * (3 * x**3 - 1.8 * x**5) + 1)


def test_no_rule_asks_for_more_after_a_plain_optimum():
    search = search_of(sized_tie())
    search.offer(seen(search, 8))
    search.add_optimum(search.best)
    assert search.has_optimum
    rules = restarts.FIRST_RULES + restarts.LATER_RULES
    assert [x for rule in rules for x in rule(search)] == []


def test_after_infeasible_a_feasible_design_is_searched_for():
    search = search_of(sized_tie())
    search.offer(seen(search, 6))
    assert search.best.status is Status.INFEASIBLE
    [[size]] = designs(search, restarts.feasible_start(search))
    assert size > 8


@pytest.mark.parametrize(("solver", "count"), [("auto", 3), ("ipopt", 0)])
def test_only_the_default_solver_tries_other_starts_after_a_failure(solver, count):
    search = search_of(sized_tie(), solver)
    search.offer(seen(search, 6))
    found = designs(search, restarts.starts_after_failure(search))
    assert len(found) == count
    assert found == sorted(found) and all(size >= 8 for [size] in found)


def test_a_feasible_design_that_was_seen_refutes_infeasible():
    search = search_of(sized_tie())
    seen(search, 12)
    search.offer(seen(search, 6))
    assert designs(search, restarts.best_design_seen(search)) == [[12], [12]]


def test_the_answer_is_not_infeasible_if_a_feasible_design_was_seen():
    search = search_of(sized_tie())
    seen(search, 12)
    search.offer(seen(search, 6))
    answer = driver._answer(search)
    assert (answer.status, answer.cost) == (Status.FAILED, 12)
    assert "holds a design that meets the constraints" in answer.attempt.message


def test_a_better_design_that_was_seen_calls_for_other_starts():
    search = search_of(two_valleys())
    search.offer(seen(search, 1))
    assert search.has_optimum and not list(restarts.other_basins(search))
    seen(search, -0.95)
    assert [x.methods[0].is_cautious for x in restarts.other_basins(search)] == [True] * 3
    assert designs(search, restarts.best_design_seen(search)) == [[-0.95], [-0.95]]


@pytest.mark.parametrize(("join", "other", "count"), [(rbo.maximum, -1, 3), (rbo.minimum, 1, 0)])
def test_among_large_limit_states_only_a_parallel_system_calls_for_other_starts(join, other, count):
    size = rbo.Design("size", lower=1, upper=20)
    load = sum(rbo.Normal(f"load {k}", mean=2 / 9, std=1 / 3) for k in range(9))
    mode = rbo.LimitState("g", join(size - load, size - load + other))
    search = search_of(rbo.Problem(minimize=size, subject_to=[mode.beta >= 3]))
    search.offer(seen(search, 5))
    assert search.has_optimum
    assert len(list(restarts.other_basins(search))) == count


def test_a_saddle_is_left_on_both_sides_and_only_once():
    search = search_of(two_valleys())
    search.offer(seen(search, 0))
    [left], [right] = sorted(designs(search, restarts.neighbours(search)))
    assert left < 0 < right
    assert not list(restarts.neighbours(search))


def test_outcomes_are_ranked_by_status_then_violation_then_cost():
    search = search_of(sized_tie())
    ranked = [seen(search, size) for size in (8, 9, 12, 7, 5)]
    for first, second in pairwise(ranked):
        assert better(first, second) is first and better(second, first) is first


def test_a_retreat_ends_where_the_formulas_are_defined():
    x = rbo.Design("x", lower=-10, upper=4, start=3)
    search = search_of(rbo.Problem(minimize=x - rbo.log(x)))
    analyzer, good = search.analyzer, search.fresh(search.starts[0].state)
    analyzer.inner_solve(good)
    found = retreat(analyzer, analyzer.linearize(good), search.model.moved(good, [-10]))
    assert 0 < found.values[x] < 1e-3
