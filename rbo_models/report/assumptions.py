"""What a result takes for granted, in sentences for a checking engineer."""

from __future__ import annotations

from collections.abc import Iterator

from ..acceptance.criterion import criteria_in
from ..algebra.variables import UVariable
from ..lifecycle.lasting.first_failure import LoadDirections
from ..lifecycle.life_cycle import life_cycles_in
from ..lifecycle.lifetimes.hazard_table import RateTable
from ..lifecycle.lifetimes.index_table import IndexTable
from ..maintenance.plan import plans_in
from ..problem.display import summary
from ..reliability.black_box.margins import black_boxes_in
from ..reliability.corrections.sampled import Sampled
from ..reliability.corrections.sorm import FORMULAS, SecondOrder
from ..reliability.event import Index, conditional_in
from ..reliability.outcrossing.crossings import Rate
from ..reliability.risk.expectation import Expectation
from ..reliability.systems.general import GeneralEvent
from ..reliability.systems.series import SeriesSystem
from .model import ModelDescription
from .plot_structure import structures_in

_DEPENDENCE = {
    "ditlevsen": "Ditlevsen's upper bound, which allows for pairs of modes",
    "sum": "the sum over its modes, which is an upper bound",
    "independent": "that of independent modes",
    "multinormal": "the multinormal integral over the modes' tangent planes",
}
_RATES = {
    "weighted": "weighs each process by its alpha, and is exact for a plane failure surface",
    "simple": "is the simple form, which gives each process its full weight",
}
_MOST_NAMES = 10


def assumptions(model: ModelDescription) -> list[str]:
    kinds = _reliability, _events, _life_cycles, _others
    return list(dict.fromkeys(line for kind in kinds for line in kind(model)))


def _reliability(model: ModelDescription) -> Iterator[str]:
    yield "All numbers are in the units of the model's data. The library converts none."
    if model.limit_states:
        yield (
            "A limit state's index beta is of first order (FORM): the distance of the nearest "
            "failure point in standard normal space. Its probability is exact only for a plane "
            "failure surface."
        )
    if len(model.of(UVariable)) > 1:
        yield (
            "Random variables are independent, unless one depends on another in the table above "
            "or a correlation is listed. Correlated ones have a normal copula (Nataf)."
        )
    for form in dict.fromkeys(rate.form for rate in model.of(Rate)):
        yield (
            "Failures under load processes are a Poisson stream, at the mean rate of crossings "
            f"into the failure domain. That rate {_RATES[form]}."
        )


def _events(model: ModelDescription) -> Iterator[str]:
    for event in [x.event for x in model.of(Index)] + [x.event for x in model.of(Rate)]:
        if conditional := conditional_in(event):
            yield f"'{conditional.event.name}' is conditional on {conditional.evidence.name}."
        if isinstance(event, GeneralEvent) and event.is_general:
            yield (
                f"The probability of '{event.name}' is the multinormal integral over the tangent "
                "planes at the joint design point of each cut set."
            )
        elif isinstance(event, SeriesSystem) and not event.modes[0].is_auxiliary:
            names = [mode.name for mode in event.modes]
            listed = ", ".join(names) if len(names) <= _MOST_NAMES else f"its {len(names)} modes"
            yield (
                f"The system '{event.name}' fails with any one of {listed}. Its probability is "
                f"{_DEPENDENCE[event.dependence]}."
            )
        elif isinstance(event, SecondOrder):
            yield f"'{event.name}' is corrected for curvature by {FORMULAS[event.formula]} formula."
        elif isinstance(event, Sampled):
            yield f"'{event.name}' is corrected by sampling, and carries its statistical error."


def _life_cycles(model: ModelDescription) -> Iterator[str]:
    for life in life_cycles_in(summary.expressions(model.result)):
        yield from life.setting.assumptions()
    for table in model.of(IndexTable):
        yield (
            f"'{table.name}' never recovers, so its probability of failure at an age is that of "
            "having failed by then. Its index is interpolated between ages that adapt."
        )
        if len(table.modes) > 1:
            yield f"The probability of '{table.name}' is {_DEPENDENCE[table.dependence]}."
    for source in model.of(LoadDirections):
        yield (
            f"In '{source.name}', only {', '.join(x.name for x in source.loads)} change from one "
            "load to the next. The other variables keep their values, and are sampled."
        )
    if any(table.modes for table in model.of(RateTable)):
        yield "Where a rate of failures changes with age, those failures are independent events."
    if plans_in(model.result):
        yield "Money is discounted continuously, by exp(-discount * time)."
        yield (
            "Under a maintenance plan, damage is a Markov chain. Interventions take no time, and "
            "a structure that fails is not rebuilt."
        )


def _others(model: ModelDescription) -> Iterator[str]:
    if structures_in(model.result):
        yield (
            "Trusses and frames are linear elastic, with small displacements. Buckling, yielding "
            "and self-weight count only where a limit state or a load states them."
        )
    for box in black_boxes_in(model.nodes):
        meaning = "count" if box.undefined == "failure" else "do not count"
        yield (
            f"'{box.name}' is a Python function, taken to be smooth. This page does not show it. "
            f"Its runs without a value {meaning} as failures."
        )
    for mean in model.of(Expectation):
        over = ", ".join(x.name for x in mean.u_variables)
        yield f"'{mean.name}' is a mean over {over}, to a relative error of {mean.tolerance:g}."
    for criterion in criteria_in(model.result.problem.constraints):
        yield (
            f"By the criterion '{criterion.name}', a design is acceptable if more of "
            f"{', '.join(x.name for x in criterion.designs)} would cost more than society is "
            "willing to pay for the lives that it saves."
        )
    yield "The optimum is a local one. No check proves that there is no better design far away."
