"""A plan inside a program.

The state probabilities are formulas of the times, and add no unknowns.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import casadi
import numpy as np

from ...algebra.blocks import Blocks
from ...algebra.expression import Expression
from ...algebra.program import Program
from ...algebra.variables import time
from ...lifecycle.timegrid.clock import equals
from ..markov.rule import as_columns
from ..terms import QUALITY, PlanTerms
from .mesh import Mesh
from .trajectory import Totals


def plan_blocks(mesh: Mesh, levels: np.ndarray, size: int) -> Blocks:
    """The numbers that can change without a new build of the program."""
    return {
        "cuts": {interval: cuts[1:-1] for interval, cuts in enumerate(mesh.cuts)},
        "levels": levels,
        "repaired states": np.arange(1, size + 1)[:, None] >= levels,
    }


class Lowered:
    """The counterpart of `Trajectory` in a program.

    The state probabilities are indexed by state, and by cohort or layer. `start` and `end` have an
    entry for each step.
    """

    def __init__(
        self, program: Program, terms: PlanTerms, edges: Sequence[Expression], mesh: Mesh
    ) -> None:
        self._program, self._terms = program, terms
        chain, size, visits = terms.chain, terms.size, len(edges) - 2
        self.columns = mesh.columns(chain.generator.has_cohorts, equals(chain.age, 0))
        marks = program.lower_all(edges)
        with program.group("cuts"):
            cuts = [
                casadi.vertcat(early, early + (late - early) * program.constants(interval), late).T
                for interval, (early, late) in enumerate(pairwise(marks))
            ]
        self.start = casadi.hcat([row[0, :-1] for row in cuts])
        self.end = casadi.hcat([row[0, 1:] for row in cuts])
        births = casadi.horzcat(-program.lower(chain.age), *marks[1:-1])
        self.births = births[0, self.columns.cohort.tolist()]
        self.levels = program.constants("levels")
        chosen = program.constants("repaired states")

        if visits:
            detection, repair_costs, inspection_cost = self._visits(casadi.vcat(marks[1:-1]))
            shares = chosen * detection
        renewed = casadi.hcat(program.lower_all(terms.renewed))
        moved = casadi.SX(size, size)
        for place, value in terms.moved.items():
            if not equals(value, 0):
                moved[place] = program.lower(value)

        self.step_probabilities: list[casadi.SX] = []
        self.results: list[casadi.SX] = []
        yields = [casadi.SX(2, 1) for _ in mesh.counts]
        inspection: list[casadi.SX] = []
        repair: list[casadi.SX] = []
        survival: list[casadi.SX] = []
        probabilities = casadi.vcat(program.lower_all(chain.start[:-1]))
        probabilities = casadi.horzcat(probabilities, casadi.SX(size, chain.generator.layers - 1))
        for interval, coefficients in zip(mesh.interval, self.until(self.end), strict=True):
            if interval > len(repair):
                visit = len(repair)
                treated = casadi.diag(shares[:, visit]) @ probabilities
                survival.append(casadi.sum2(casadi.sum1(probabilities)))
                inspection.append(inspection_cost[visit] * survival[-1])
                repair.append(casadi.dot(repair_costs[:, visit], casadi.sum2(treated)))
                probabilities = probabilities - treated + moved @ treated
                if chain.generator.has_cohorts:
                    probabilities = casadi.horzcat(probabilities, casadi.SX.zeros(size))
                    probabilities[0, -1] += casadi.sum2(renewed @ treated)
                else:
                    probabilities[0, :] += renewed @ treated
            self.step_probabilities.append(probabilities)
            probabilities, yielded = self.advance(coefficients, probabilities)
            self.results.append(probabilities)
            yields[interval] += casadi.sum2(yielded)
        benefit, failure = ([column[row] for column in yields] for row in (0, 1))
        survival.append(casadi.sum2(casadi.sum1(probabilities)))
        self.totals = Totals(benefit, failure, inspection, repair, survival)

    def until(self, ends: casadi.SX) -> list[casadi.SX]:
        """For each step, the coefficients from its start to its entry of `ends`."""
        columns, steps = self.columns, self.columns.step.tolist()
        coefficients = self._terms.stepper.rule.lower(
            self._program, self.start[0, steps], ends[0, steps], self.births, columns.is_born
        )
        return casadi.horzsplit(coefficients, columns.bounds)

    def advance(self, coefficients: casadi.SX, probabilities: casadi.SX) -> list[casadi.SX]:
        """The state probabilities after a step, and the rows of benefit and failure."""
        stacked = casadi.reshape(probabilities, -1, coefficients.size2())
        size = stacked.size1()
        outputs = self._program.call(
            self._terms.stepper.kernel, casadi.vertcat(coefficients, stacked)
        )
        moved, yielded = casadi.vertsplit(outputs, [0, size, size + 2])
        return [casadi.reshape(moved, *probabilities.shape), yielded]

    def _visits(self, times: casadi.SX) -> list[casadi.SX]:
        """Detection, and the present costs of repair and inspection, in a column for each time."""
        program, terms, size = self._program, self._terms, self._terms.size
        bound = {time: times, terms.discount: program.lower(terms.discount)}
        if terms.qualities:
            bound[QUALITY] = casadi.vcat(program.lower_all(terms.qualities))
        values = as_columns(program.lower_all(terms.visit, bound), times.numel()).T
        costs = values[size:, :] @ casadi.diag(casadi.exp(-bound[terms.discount] * times))
        return [values[:size, :], costs[:size, :], costs[size, :]]
