"""The reliability index of an event, as a smooth formula of the designs that is made of samples.

It has about the right shape, and a gradient also where the event cannot occur or always does. It is
too rough to be an answer, so `Sampled` shifts it to the measured value and gradient.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import casadi
import numpy as np

from ....algebra.blocks import Blocks
from ....algebra.entry import ColumnImplicit
from ....algebra.expression import Expression, walk
from ....algebra.implicit import Source
from ....algebra.program import Program
from ....algebra.roles import AddsToExports, GuidesRestarts, HoldsChoice
from ....algebra.special import NORMAL_FROM_LOGIT
from ....algebra.state import State
from ....algebra.variables import Design
from ....errors import ModelError
from ....numerics.beta_ranges import SATURATED_BETA
from ....numerics.floors import TINY
from ....scope import in_scope
from ...black_box.margins import black_boxes_in
from ...event import Event, evidence_of
from ...gates import branches, formulas_of, gates_of, has_intersection, joined, negated
from ...sampling.pilot import LEAST_PROBABILITY, MOST_BRANCHES, Pilot
from ...sampling.regions import Region, is_expensive, limit_states_of
from ..shift_model import span_of
from .indicator import SmoothIndicator, TermData, union
from .samples import Strata

_PILOT_SAMPLES, _PILOT_CALLS = 3000, 100
_LEAST_PILOT = 700
_SAMPLES, _LEAST_SAMPLES, _CALLS = 800, 200, 150  # that are kept for each term
_PIECES = 4000  # values of the pieces of g in all, which set the time that a solver takes
_RELEVANT_SHARE = 0.02  # of the likeliest branch's probability
_PROBE = 1e-9
_RELEVANT = 1.5  # a term whose index is higher by more adds next to nothing
_REACH = 0.2  # the change of the position beyond which new samples are drawn
_MOST_REACH = 0.8


class SmoothedIndex(Source["SmoothedValue"]):
    """Each branch of a union has a term of its own, so that a remote one is not forgotten.

    Evidence that depends on the design joins each branch, and a last term is for survival with
    that evidence. The design `points` are found along with the model, for samplers to use.
    """

    def __init__(self, event: Event, seed: int, points: Sequence[Source[Any]] = ()) -> None:
        self.name, self.event, self.seed = f"{event.name} (smoothed samples)", event, seed
        self.operands = (*(mode.g for mode in limit_states_of(event)), *points)
        self.points = points
        self.designs = [x for x in walk(self.operands) if isinstance(x, Design)]
        self.is_expensive, failure = is_expensive(event), gates_of(event)
        nodes = [failure] if self.is_expensive else list(branches(failure))
        evidence, self.branch_count = evidence_of(event), len(nodes)
        observed = gates_of(evidence.observed) if evidence and evidence.observed else None
        self.is_ratio = any(isinstance(x, Design) for x in walk(formulas_of(observed)))
        if observed is not None and self.is_ratio:
            nodes = [joined(True, [node, observed]) for node in (*nodes, negated(failure))]
        self._refuse_what_it_cannot_follow()
        self.terms = [SmoothIndicator(node) for node in nodes]
        self.inputs = list(dict.fromkeys(x for term in self.terms for x in term.inputs))

    def _refuse_what_it_cannot_follow(self) -> None:
        name = self.event.name
        if self.branch_count > MOST_BRANCHES:
            raise ModelError(
                f"'{name}' can occur in {self.branch_count} separate ways, and rbo.Sampled "
                f"follows at most {MOST_BRANCHES} without design points. Design with its "
                "first-order index and check that with rbo.sample, or leave out remote modes."
            )
        for box in (x for x in black_boxes_in(walk(self.operands)) if x.surrogate):
            raise ModelError(
                f"rbo.Sampled treats '{name}' without design points, but the surrogate of the "
                f"black box '{box.name}' is confirmed only at those. Set surrogate=False, or "
                "design with the first-order index."
            )

    def begin(self) -> SmoothedValue:
        return SmoothedValue(self)

    def drawn(self, state: State) -> tuple[list[np.ndarray], list[TermData], bool]:
        """For each term, its samples and its data; and whether no level has reached the event."""
        region = Region.of(self.event, state)
        if self.is_ratio:
            everything = joined(False, [term.node for term in self.terms])
            region = replace(region, failure=everything, observed=None)
        size = max(_PILOT_SAMPLES // len(self.terms), _LEAST_PILOT)
        pieces = sum(len(formulas_of(term.node)) for term in self.terms)
        count = min(max(_PIECES // pieces, _LEAST_SAMPLES), _SAMPLES)
        size, count = (_PILOT_CALLS, _CALLS) if self.is_expensive else (size, count)
        with in_scope(), np.errstate(all="ignore"):
            pilot = Pilot(region, size, math.inf, np.random.default_rng([self.seed, 0, 0, 2]))
            strata = [Strata(pilot, term.node) for term in self.terms]
            greatest = max(x.probability for x in strata[: self.branch_count])
            # The last term of a ratio is not compared with the branches.
            floors = [_RELEVANT_SHARE * greatest] * self.branch_count + [0.0]
            samples = [x.thinned(count, floor) for x, floor in zip(strata, floors, strict=False)]
            data = [term.data(x, pilot.region) for term, x in zip(self.terms, samples, strict=True)]
        return [x.u for x in samples], data, not greatest

    def logit(self, totals: Sequence[tuple[Any, Any]]) -> Any:
        """That of survival, from the probabilities of each term and of its complement."""
        if self.is_ratio:
            fails, survives = sum(x for x, _ in totals[:-1]), totals[-1][0] + TINY
            return -casadi.log(fails / survives + LEAST_PROBABILITY)
        survives = sum(casadi.log(x + TINY) for _, x in totals)
        return survives - casadi.log(union(totals)[0] + LEAST_PROBABILITY)


class SmoothedValue(ColumnImplicit, HoldsChoice, GuidesRestarts, AddsToExports):
    """`indices` are that of the event and then those of its terms. `position` changes by about as
    much as an index or a sensitivity factor does.
    """

    position: np.ndarray
    _origin: np.ndarray
    _holds_points = False

    def __init__(self, source: SmoothedIndex) -> None:
        self.source, self._drawn_at = source, np.empty(0)
        self._reach, self._move = _REACH, np.zeros(len(source.inputs))

    def inner_solve(self, state: State, global_search: bool) -> None:
        inputs = {x: float(state.value(x)) for x in self.source.inputs}
        if len(self._drawn_at):
            self._evaluate(inputs, state)
            if not global_search or np.abs(self.position - self._drawn_at).max() <= self._reach:
                return
            self._widen_if_oscillating(np.array(list(inputs.values())) - self._origin)
        self._u, self._data, self.is_unreached = self.source.drawn(state)
        self._origin = np.array(list(inputs.values()))
        self._gradient = np.array([self._slope(inputs, x) for x in inputs])
        self._evaluate(inputs, state)
        self._drawn_at = self.position

    def _widen_if_oscillating(self, move: np.ndarray) -> None:
        """New samples bring new noise, which could push an optimum to and fro for ever."""
        before, now = self._gradient * self._move, self._gradient * move
        is_back = np.linalg.norm(before + now) < 0.5 * np.linalg.norm(now)
        self._reach, self._move = min(2 * self._reach, _MOST_REACH) if is_back else _REACH, move

    def _shares(self, inputs: Mapping[Expression, float]) -> list[np.ndarray]:
        pairs = zip(self.source.terms, self._data, strict=True)
        return [term.shares([inputs[x] for x in term.inputs], data) for term, data in pairs]

    def _indices(self, shares: Sequence[np.ndarray]) -> np.ndarray:
        totals = np.array([x.sum(axis=0) for x in shares])
        logits = [self.source.logit(totals.tolist()), *np.diff(np.log(totals + TINY)).ravel()]
        return NORMAL_FROM_LOGIT.numeric(np.array(logits))

    def _slope(self, inputs: Mapping[Expression, float], node: Expression) -> float:
        step = _PROBE * (abs(inputs[node]) or 1.0)
        ends = [self._shares({**inputs, node: inputs[node] + x}) for x in (0.0, step)]
        return float(np.nan_to_num(self._indices(ends[1])[0] - self._indices(ends[0])[0])) / step

    def _evaluate(self, inputs: Mapping[Expression, float], state: State) -> None:
        shares = self._shares(inputs)
        self.indices = self._indices(shares)
        self.values, failed = self.indices[:1], shares[: self.source.branch_count]
        # The mean of the failed samples stands in for a design point.
        centre = sum(x[:, 0] @ u for x, u in zip(failed, self._u, strict=False))
        centre /= (sum(x[:, 0].sum() for x in failed) + TINY) * max(self.values[0], 1.0)
        # Inputs can move far along the same index, so each one counts by itself.
        effects = self._gradient * (list(inputs.values()) - self._origin)
        designs = np.arcsinh([state.values[x] / span_of(x) for x in self.source.designs])
        near = np.fmin(self.indices, self.values[0] + _RELEVANT)
        self.position = np.concatenate([near, centre, effects, designs])

    def choice(self) -> Hashable:
        return self._drawn_at.tobytes()

    def blocks(self) -> Blocks:
        return {"term": {place: data._asdict() for place, data in enumerate(self._data)}}

    def add_exported_unknowns(self) -> None:
        self._holds_points = bool(self.source.points)

    def layout(self) -> Hashable:
        return self._holds_points

    def lower(self, program: Program) -> casadi.SX:
        for source in self.source.points if self._holds_points else ():
            program.part(source)
        totals = []
        for place, term in enumerate(self.source.terms):
            with program.group("term", place):
                totals.append(term.lower(program))
        return NORMAL_FROM_LOGIT.symbolic(self.source.logit(totals))

    def frozen(self) -> Sequence[str]:
        count = sum(map(len, self._u))
        return [f"{count} weighted samples of '{self.source.event.name}', as a smooth formula"]

    def is_saturated(self) -> bool:
        return bool(self.values[0] < SATURATED_BETA)

    def has_branches(self) -> bool:
        is_parallel = any(has_intersection(term.node) for term in self.source.terms)
        return self.needed and is_parallel and len(self.source.designs) > 1
