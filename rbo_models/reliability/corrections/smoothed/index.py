"""The reliability index of an event, as a smooth formula of the designs that is made of samples.

It has about the right shape, and a gradient also where the event cannot occur or always does. It is
too rough to be an answer, so `Sampled` shifts it to the measured value and gradient.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import casadi
import numpy as np

from ....algebra.blocks import Blocks
from ....algebra.entry import ColumnImplicit
from ....algebra.expression import walk
from ....algebra.implicit import Source
from ....algebra.program import Program
from ....algebra.roles import GuidesRestarts, HoldsChoice
from ....algebra.special import NORMAL_FROM_LOGIT
from ....algebra.state import State
from ....algebra.variables import Design
from ....numerics.beta_ranges import SATURATED_BETA
from ....scope import in_scope
from ...event import Event
from ...sampling.gates import branches, formulas_of, gates_of, has_intersection, joined, negated
from ...sampling.pilot import LEAST_PROBABILITY, Pilot
from ...sampling.regions import Region, evidence_of, is_expensive, limit_states_of
from ..shift_model import span_of
from .indicator import SmoothIndicator, TermData, union
from .samples import weighted_samples

_PILOT_SAMPLES, _PILOT_CALLS = 1000, 100
_SAMPLES, _LEAST_SAMPLES, _CALLS = 1200, 200, 150
_REACH = 0.25  # the change of the position beyond which new samples are drawn
_TINY = 1e-300


class SmoothedIndex(Source["SmoothedValue"]):
    """Each branch of a union has a term of its own, so that a remote one is not forgotten.

    Evidence that depends on the design joins each branch, and a last term is for survival with
    that evidence. The design `points` are found along with the model, for samplers to use.
    """

    def __init__(self, event: Event, seed: int, points: Sequence[Source[Any]] = ()) -> None:
        self.name, self.event, self.seed = f"{event.name} (smoothed samples)", event, seed
        self.operands = (*(mode.g for mode in limit_states_of(event)), *points)
        self.designs = [x for x in walk(self.operands) if isinstance(x, Design)]
        self.is_expensive, failure = is_expensive(event), gates_of(event)
        nodes = [failure] if self.is_expensive else list(branches(failure))
        evidence = evidence_of(event)
        observed = gates_of(evidence.observed) if evidence and evidence.observed else None
        self.is_ratio = any(isinstance(x, Design) for x in walk(formulas_of(observed)))
        if observed is not None and self.is_ratio:
            nodes = [joined(True, [node, observed]) for node in (*nodes, negated(failure))]
        self.terms = [SmoothIndicator(node) for node in nodes]

    def begin(self) -> SmoothedValue:
        return SmoothedValue(self)

    def drawn(self, state: State) -> tuple[list[np.ndarray], list[TermData]]:
        """For each term, its samples and the data of its kernel."""
        region = Region.of(self.event, state)
        if self.is_ratio:
            everything = joined(False, [term.node for term in self.terms])
            region = replace(region, failure=everything, observed=None)
        size, count = _PILOT_SAMPLES, max(_SAMPLES // len(self.terms), _LEAST_SAMPLES)
        size, count = (_PILOT_CALLS, _CALLS) if self.is_expensive else (size, count)
        with in_scope(), np.errstate(all="ignore"):
            pilot = Pilot(region, size, math.inf, np.random.default_rng([self.seed, 0, 0, 2]))
            samples = [weighted_samples(pilot, term.node, count) for term in self.terms]
            data = [term.data(x, pilot.region) for term, x in zip(self.terms, samples, strict=True)]
        return [x.u for x in samples], data

    def logit(self, totals: Sequence[tuple[Any, Any]]) -> Any:
        """That of survival, from the probabilities of each term and of its complement."""
        if self.is_ratio:
            fails, survives = sum(x for x, _ in totals[:-1]), totals[-1][0] + _TINY
            return -casadi.log(fails / survives + LEAST_PROBABILITY)
        survives = sum(casadi.log(x + _TINY) for _, x in totals)
        return survives - casadi.log(union(totals)[0] + LEAST_PROBABILITY)


class SmoothedValue(ColumnImplicit, HoldsChoice, GuidesRestarts):
    """`indices` are that of the event and then those of its terms. `position` changes by about as
    much as an index or a sensitivity factor does.
    """

    def __init__(self, source: SmoothedIndex) -> None:
        self.source, self._drawn_at = source, np.empty(0)

    def inner_solve(self, state: State, global_search: bool) -> None:
        if len(self._drawn_at):
            self._evaluate(state)
            if not global_search or np.abs(self.position - self._drawn_at).max() <= _REACH:
                return
        self._u, self._data = self.source.drawn(state)
        self._evaluate(state)
        self._drawn_at = self.position

    def _evaluate(self, state: State) -> None:
        source = self.source
        shares = [
            term.shares([state.value(x) for x in term.inputs], data)
            for term, data in zip(source.terms, self._data, strict=True)
        ]
        totals = np.array([x.sum(axis=0) for x in shares])
        logits = [source.logit(totals.tolist()), *np.diff(np.log(totals + _TINY)).ravel()]
        self.indices = NORMAL_FROM_LOGIT.numeric(np.array(logits))
        self.values, count = self.indices[:1], len(shares) - source.is_ratio
        # The mean of the failed samples stands in for a design point.
        centre = sum(x[:, 0] @ u for x, u in zip(shares[:count], self._u, strict=False))
        centre /= (totals[:count, 0].sum() + _TINY) * max(self.values[0], 1.0)
        designs = np.arcsinh([state.values[x] / span_of(x) for x in source.designs])
        self.position = np.concatenate([self.values, centre, designs])

    def choice(self) -> Hashable:
        return self._drawn_at.tobytes()

    def blocks(self) -> Blocks:
        return {"term": {place: data._asdict() for place, data in enumerate(self._data)}}

    def lower(self, program: Program) -> casadi.SX:
        totals = []
        for place, term in enumerate(self.source.terms):
            with program.group("term", place):
                totals.append(term.lower(program))
        return NORMAL_FROM_LOGIT.symbolic(self.source.logit(totals))

    def is_saturated(self) -> bool:
        return bool(self.values[0] < SATURATED_BETA)

    def has_branches(self) -> bool:
        is_parallel = any(has_intersection(term.node) for term in self.source.terms)
        return self.needed and is_parallel and len(self.source.designs) > 1
