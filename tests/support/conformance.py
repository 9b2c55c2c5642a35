"""The rules that every source and its implicit must obey, checked on a problem that holds it."""

import copy
import json
import pickle
from collections.abc import Mapping

import numpy as np
import pytest

from rbo_models.algebra import roles
from rbo_models.algebra.gradient import Gradient
from rbo_models.plain import plain
from rbo_models.problem.formulation.linearization import Linearization
from rbo_models.problem.formulation.model import Model
from rbo_models.problem.loop.analyzer import Analyzer
from rbo_models.solvers.buffered import dense
from rbo_models.solvers.nlp import Settings


class Trial:
    """A problem that has been analysed at its default start."""

    def __init__(self, problem):
        self.problem = problem
        self.model = Model(problem.objective, problem.maximize, problem.constraints)
        self.analyzer, self.state = Analyzer(self.model, Settings()), self.model.begin()
        self.analyzer.need_all_sources()
        self.values = self.solved(self.state)
        self.program = Linearization(self.model, self.state)

    def solved(self, state):
        """The cost and the margins after an inner solve, from the model and not from a program."""
        values = self.analyzer.inner_solve(state, global_search=True)
        return np.append(values.cost, values.margins)

    def moved(self, place, share):
        design = self.model.design_of(self.state)
        design[place] += share * self.model.sizes(design)[place]
        return self.model.moved(self.state, design)

    def snapshot(self, state):
        lowered = self.program.assembly.layouts
        layouts = [implicit.layout() for implicit in state.implicits.values()]
        return layouts, [_numbers(state.implicit(source).blocks()) for source in lowered]


def _numbers(blocks):
    if isinstance(blocks, Mapping):
        return {name: _numbers(block) for name, block in blocks.items()}
    return np.asarray(blocks, dtype=float).tobytes()


def the_program_has_the_values_of_the_model(trial):
    at = trial.program
    lowered = np.append(at.cost, at.rows[: len(trial.values) - 1])
    assert lowered == pytest.approx(trial.values, rel=1e-6, abs=1e-9)


def each_unknown_has_an_equation_that_holds(trial):
    at = trial.program
    assert len(at.rows) - at.limits == len(at.x) - at.free
    assert at.rows[at.limits :] == pytest.approx(0, abs=1e-6)


def the_program_has_the_derivatives_of_the_model(trial):
    at, count = trial.program, len(trial.values)
    partials = np.vstack([at.gradient, dense(at.jacobian.matrix[: count - 1])])
    derivatives = at.assembly.total_derivatives(at.rows, at.jacobian, partials)
    # The step is long, so that sampled values are measured anew and their noise does not count.
    for place, size in enumerate(trial.model.sizes(trial.model.design_of(trial.state))):
        below, above = (trial.solved(trial.moved(place, share)) for share in (-0.025, 0.025))
        difference = (above - below) / (0.05 * size)
        assert derivatives[:, place] == pytest.approx(difference, rel=2e-2, abs=1e-9)


def a_second_inner_solve_changes_nothing(trial):
    again = trial.state.copy()
    assert trial.solved(again) == pytest.approx(trial.values, rel=1e-12)
    assert trial.snapshot(again) == trial.snapshot(trial.state)


def a_copy_leaves_the_state_and_the_sources_alone(trial):
    # A gradient keeps its last program, which is a cache and holds no numbers.
    sources = [source for source in trial.state.implicits if not isinstance(source, Gradient)]
    attributes, before = (
        [copy.copy(vars(source)) for source in sources],
        trial.snapshot(trial.state),
    )
    moved = trial.moved(0, 0.1)
    trial.solved(moved)
    assert trial.snapshot(trial.state) == before
    for source, known in zip(sources, attributes, strict=True):
        assert all(vars(source)[name] is value for name, value in known.items())


def the_solvers_variables_can_be_adopted(trial):
    before = trial.snapshot(trial.state)
    adopted = trial.program.assembly.adopt(trial.state, trial.program.x)
    assert trial.solved(adopted) == pytest.approx(trial.values, rel=1e-7, abs=1e-9)
    assert trial.snapshot(trial.state) == before


def the_reports_are_plain_and_pass(trial):
    for source in trial.model.sources:
        implicit = trial.state.implicit(source)
        report = implicit.report(trial.state)
        assert [check for check in report.checks if not check.passed] == []
        assert all(isinstance(text, str) for text in (*report.notes, *implicit.frozen()))
        json.dumps(plain(report.details), allow_nan=False)


def the_state_can_be_pickled(trial):
    objective, state = pickle.loads(pickle.dumps((trial.model.objective, trial.state)))
    assert state.value(objective) == trial.state.value(trial.model.objective)


def the_program_serves_as_long_as_the_layout_stays(trial):
    assembly = trial.program.assembly
    for share in (-0.2, 0.2):
        values = trial.solved(moved := trial.moved(0, share))
        if assembly.fits(moved):
            lowered = assembly.values(*assembly.point(moved))
            assert lowered[: len(values)] == pytest.approx(values, rel=1e-6, abs=1e-9)


def the_roles_answer(trial):
    for implicit in trial.state.implicits.values():
        if roles.has_role(implicit, roles.GuidesRestarts):
            signs = implicit.lacks_gradient(), implicit.is_saturated(), implicit.has_branches()
            assert set(signs) <= {True, False}
        if roles.has_role(implicit, roles.ProposesAlternatives):
            for proposal in implicit.proposals(trial.state, trial.problem, []):
                assert (
                    type(proposal.implicit) is type(implicit) and proposal.implicit is not implicit
                )
                assert set(proposal.design) <= set(trial.model.designs)
            assert set(implicit.idle_designs()) <= set(trial.model.designs)
        if roles.has_role(implicit, roles.HoldsChoice):
            assert hash(implicit.choice()) == hash(implicit.copy().choice())


RULES = [
    the_program_has_the_values_of_the_model,
    each_unknown_has_an_equation_that_holds,
    the_program_has_the_derivatives_of_the_model,
    a_second_inner_solve_changes_nothing,
    a_copy_leaves_the_state_and_the_sources_alone,
    the_solvers_variables_can_be_adopted,
    the_reports_are_plain_and_pass,
    the_state_can_be_pickled,
    the_program_serves_as_long_as_the_layout_stays,
    the_roles_answer,
]
