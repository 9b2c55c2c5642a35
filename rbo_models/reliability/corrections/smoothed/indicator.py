"""The probability of an event as a sum over samples, each a smooth formula of the designs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import casadi
import numpy as np

from ....algebra import operation as op
from ....algebra.expression import Constant, Expression, is_formula, walk
from ....algebra.graph import dependents, of_kind, operation_of
from ....algebra.kernel import Batched, Kernel
from ....algebra.program import Program, lower_formulas
from ....algebra.state import evaluate
from ....algebra.variables import UVariable
from ....stochastic.variable import RandomVariable
from ...form.function.template import ExternalOperation
from ...gates import LogicGate, Node, Piece, formulas_of
from ...sampling.regions import Region, inputs_of
from .common_shift import member_signs, offset_matrix
from .power_law import fitted_power_laws, power_law, power_law_size
from .samples import WeightedSamples

_ROUNDING = 0.1  # the width of a kink, as a share of the usual distance from it
_CERTAIN = 30.0  # bandwidths
_TYPICAL = 12


class TermData(NamedTuple):
    """The numbers of a term, each with a column for each sample or formula."""

    samples: np.ndarray
    typical: np.ndarray
    """A few failed samples, whose mean change gives the offsets of an intersection."""
    offset_matrix: np.ndarray


class SmoothIndicator:
    """Divides the weight of each sample between failure and survival.

    The variables of its kernels are the `inputs`. All that does not depend on those is data.
    """

    def __init__(self, node: Node) -> None:
        self.node, self._formulas = node, formulas_of(node)
        self.inputs, nodes = inputs_of(self._formulas), walk(self._formulas, is_formula)
        self._gate = node if isinstance(node, LogicGate) and node.is_intersection else None
        moving = dependents(nodes, self.inputs, is_formula)
        random = dependents(nodes, of_kind(UVariable, nodes), is_formula)
        used = walk(self._formulas, lambda x: is_formula(x) and x in moving and not _is_opaque(x))
        self._fixed = [x for x in used if x not in moving and not isinstance(x, Constant)]
        self._opaque = [x for x in used if x in moving and _is_opaque(x)]
        # The kinks inside a distribution only keep its transform within range.
        rough = (moving & random).difference(walk(of_kind(RandomVariable, nodes), is_formula))
        self._kinks = [x for x in used if x in rough and operation_of(x) in op.KINKS]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.node,)

    @cached_property
    def _traced(self) -> tuple[casadi.SX, casadi.SX, casadi.SX]:
        """The inputs, the data that the formulas read, and the formulas with rounded kinks."""
        inputs = casadi.SX.sym("input", len(self.inputs))
        fixed = casadi.SX.sym("fixed", len(self._fixed))
        laws = [casadi.SX.sym("law", power_law_size(self.inputs)) for _ in self._opaque]
        widths = casadi.SX.sym("width", len(self._kinks))
        symbols = [*inputs.elements(), *fixed.elements()]
        symbols += [power_law(self.inputs, inputs, law) for law in laws]
        known = dict(zip([*self.inputs, *self._fixed, *self._opaque], symbols, strict=True))
        for kink, width in zip(self._kinks, widths.elements(), strict=True):
            known[kink] = _rounded(kink, lower_formulas(kink.operands, known), width)
        values = casadi.vcat(lower_formulas(self._formulas, known))
        return inputs, casadi.vertcat(fixed, *laws, widths), values

    @cached_property
    def _changes(self) -> Kernel:
        """The change of each formula at a sample, since the design at which it was drawn."""
        inputs, data, values = self._traced
        origins = casadi.SX.sym("origin", values.numel())
        return Kernel(inputs, values - origins, casadi.vertcat(data, origins))

    @cached_property
    def _shares(self) -> Kernel:
        changes, count = self._changes, len(self._formulas)
        scales, starts = casadi.SX.sym("scale", count), casadi.SX.sym("start", count)
        distances = starts + scales * changes.outputs
        offsets, units = casadi.SX(0, 1), casadi.SX(0, 1)
        if self._gate:
            signs = casadi.sparsify(casadi.DM(member_signs(self._gate, self._formulas)))
            offsets, units = casadi.SX.sym("offset", signs.size2()), casadi.SX.sym("unit", count)
            distances += scales * units * casadi.mtimes(signs, offsets)
        pairs = dict(zip(self._formulas, map(_chances, distances.elements()), strict=True))
        weight, data = casadi.SX.sym("weight"), changes.inputs[changes.variable_count :, :]
        return Kernel(
            casadi.vertcat(changes.variables, offsets),
            weight * casadi.vertcat(*_combined(self.node, pairs)),
            casadi.vertcat(data, scales, starts, weight, units),
        )

    def shares(self, inputs: Sequence[float], data: TermData) -> np.ndarray:
        """For each sample, its part of the probability and of the complement."""
        if self._gate:
            (changes,) = Batched(self._changes.value)(_rows(inputs, data.typical.T))
            inputs = [*inputs, *data.offset_matrix @ changes.mean(axis=0)]
        return Batched(self._shares.value)(_rows(inputs, data.samples.T))[0]

    def lower(self, program: Program) -> tuple[casadi.SX, casadi.SX]:
        """The sums of the `shares`. The current group must hold the fields of a `TermData`."""

        def total(kernel: Kernel, variables: casadi.SX, data: casadi.SX) -> casadi.SX:
            columns = casadi.vertcat(casadi.repmat(variables, 1, data.size2()), data)
            return program.staged(casadi.sum2(program.call(kernel, columns)))

        inputs = casadi.vertcat(casadi.SX(0, 1), *program.lower_all(self.inputs))
        if self._gate:
            changes = total(self._changes, inputs, program.constants("typical")) / _TYPICAL
            inputs = casadi.vertcat(inputs, program.constants("offset_matrix") @ changes)
        fails, survives = total(self._shares, inputs, program.constants("samples")).elements()
        return fails, survives

    def data(self, samples: WeightedSamples, region: Region) -> TermData:
        rows = self._sample_rows(samples, region)
        if not self._gate:
            return TermData(rows.T, np.empty(0), np.empty(0))
        kernel, count = self._shares, len(self._gate.members)
        units = np.array([region.scales[g] for g in self._formulas])
        rows = np.hstack([rows, np.tile(units, (len(rows), 1))])
        slopes = casadi.gradient(kernel.outputs[0], kernel.variables)[-count:]
        function = casadi.Function("f", [kernel.inputs], [kernel.outputs, casadi.densify(slopes)])
        at = [*(region.known[x] for x in self.inputs), *np.zeros(count)]
        shares, slopes = Batched(function)(_rows(at, rows))
        running = np.cumsum(shares[:, 0])
        typical = np.searchsorted(running, (np.arange(_TYPICAL) + 0.5) / _TYPICAL * running[-1])
        matrix = offset_matrix(member_signs(self._gate, self._formulas), units, slopes.sum(axis=0))
        width = self._changes.inputs.numel() - len(self.inputs)
        return TermData(rows.T, rows[typical, :width].T, matrix)

    def _sample_rows(self, samples: WeightedSamples, region: Region) -> np.ndarray:
        """A sample that has no finite value keeps its outcome at all designs."""
        known, count = region.inputs(samples.u), len(samples.u)
        columns = [np.broadcast_to(x, count) for x in evaluate(self._fixed, known)]
        columns += fitted_power_laws(self._opaque, self.inputs, known, count)
        columns += [np.full(count, _width(kink, known)) for kink in self._kinks]
        data, (inputs, symbols, values) = np.column_stack(columns), self._traced
        function = casadi.Function("pieces", [casadi.vertcat(inputs, symbols)], [values])
        (origins,) = Batched(function)(_rows([region.known[x] for x in self.inputs], data))
        is_usable = np.isfinite(np.hstack([data, origins, samples.values])).all(axis=1)
        stand_in = np.where(is_usable, np.arange(count), is_usable.argmax())
        scales = is_usable[:, None] / samples.bandwidths
        starts = np.nan_to_num(
            samples.values / samples.bandwidths, nan=_CERTAIN, posinf=_CERTAIN, neginf=-_CERTAIN
        )
        return np.column_stack([data[stand_in], origins[stand_in], scales, starts, samples.weights])


def _is_opaque(node: Expression) -> bool:
    return isinstance(operation_of(node), op.Component | ExternalOperation)


def _rows(inputs: Sequence[float], data: np.ndarray) -> np.ndarray:
    return np.hstack([np.tile(inputs, (len(data), 1)), data])


def _width(kink: Expression, known: Mapping[Expression, Any]) -> float:
    sides = evaluate(kink.operands, known)
    gaps = np.abs(sides[0] - (sides[1] if sides[1:] else -sides[0]))
    gaps = gaps[np.isfinite(gaps) & (gaps > 0)]
    return _ROUNDING * float(np.median(gaps)) if len(gaps) else 1.0


def _rounded(kink: Expression, sides: Sequence[casadi.SX], width: casadi.SX) -> casadi.SX:
    first, second = sides[0], sides[1] if sides[1:] else -sides[0]
    sign = -1 if operation_of(kink) is op.MINIMUM else 1
    return (first + second + sign * casadi.sqrt((first - second) ** 2 + width**2)) / 2


def _chances(distance: casadi.SX) -> tuple[casadi.SX, casadi.SX]:
    """About Phi(-distance) and Phi(distance), with tails that neither vanish nor overflow."""
    logit = 30 * casadi.asinh((1.6 * distance + 0.07 * distance**3) / 30)
    odds = casadi.exp(logit / casadi.sqrt(1 + (logit / 200) ** 2) / 2)
    total = odds + 1 / odds
    return 1 / odds / total, odds / total


def _combined(node: Node, pairs: Mapping[Expression, tuple[Any, Any]]) -> tuple[Any, Any]:
    """The chances that the node occurs and that it does not, for independent pieces."""
    if isinstance(node, Piece):
        first, second = pairs[node.g]
        return (second, first) if node.is_negated else (first, second)
    members = [_combined(member, pairs) for member in node.members]
    if node.is_intersection:
        return union([(safe, fails) for fails, safe in members])[::-1]
    return union(members)


def union(members: Sequence[tuple[Any, Any]]) -> tuple[Any, Any]:
    """The chances that any of some independent events occurs, and that none does.

    Nothing is subtracted, so both keep their digits.
    """
    some, none = members[0]
    for occurs, does_not in members[1:]:
        some, none = some + none * occurs, none * does_not
    return some, none
