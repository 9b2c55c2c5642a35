"""What a result says about the present values under inspections."""

from __future__ import annotations

import numpy as np

from ...algebra.expression import Constant
from ...algebra.implicit import Check, Report
from ...algebra.state import State, evaluate
from ...reliability.evidence import least_probability
from .measurement import FINE, TARGET, MeasuredValues
from .placement import REPLICATES

_KEPT = 0.03  # the greatest error that an answer may have
_ODD_SHARE = 0.01  # of the failures
_AT_THE_END = 1e-3  # as a share of the service life


def report_on(name: str, measured: MeasuredValues, state: State, has_valleys: bool) -> Report:
    error = measured.error
    trouble = _in_schedule(measured, state) or _in_formulas(measured)
    if not trouble and not error <= _KEPT:
        trouble = (
            f"The present values under the {name} have a sampling error of {100 * error:.2g} %, "
            f"and the limit is {100 * _KEPT:g} %. Fix the random variables that matter least, or "
            "keep the designs where failure is neither nearly impossible nor nearly certain."
        )
    summary = f"standard error {100 * error:.2g} %, from {measured.size:,} sampled structures"
    if not measured.subject.schedule.is_endless:
        summary += f" ({100 * measured.peak_error:.2g} % for the yearly failure probability)"
    notes = _on_last_inspection(measured, state)
    if measured.evaluator.structures[-1].detection_falls():
        notes.append(
            f"In the {name}, the damage is found less often as it grows. Check that detection= is "
            "the probability of a find and not of a miss. A limit state of detection must fall to "
            "zero where the damage can be seen, as in threshold - depth."
        )
    if has_valleys:
        notes.append(
            "With a sharp threshold of detection, the cost can have several valleys over the times "
            "of the inspections. Some were tried; solve(starts=10) tries more."
        )
    if error > 3 * TARGET:
        notes.append(
            f"The present values under the {name} have a {summary}. Designs whose costs differ "
            "by less than that cannot be told apart."
        )
    times = measured.subject.schedule.dates(state, len(measured.dates.times)).times
    details = {"error": error, "samples": measured.size, "times": times.tolist()}
    return Report([Check(name, not trouble, trouble or summary)], notes, details)


def _in_schedule(measured: MeasuredValues, state: State) -> str | None:
    schedule, model = measured.subject.schedule, measured.subject.model
    _, end, *times = map(float, evaluate(schedule.terms, {}, state))
    if schedule.interval is None and np.any(np.diff([*times, end]) < -1e-6 * end):
        return (
            f"The times of the inspections, {', '.join(f'{x:.4g}' for x in times)}, must rise and "
            f"lie within the service life of {end:.4g}. They count from today. Give them bounds "
            "or constraints that keep them so."
        )
    for age in map(float, evaluate(model.findings.ages, {}, state)):
        if age > measured.dates.age * (1 + 1e-9):
            return (
                f"The evidence on {model.name} holds an inspection at the age {age:g}, but the "
                f"structure is {measured.dates.age:g} old. Give the LifeCycle its present age=."
            )
    return None


def _in_formulas(measured: MeasuredValues) -> str | None:
    name, samples = measured.subject.model.name, measured.evaluator.structures
    findings = measured.subject.model.findings
    statements = sum(len(x.statements) for x in findings.evidence)
    least = 0.0 if findings.measurements else least_probability(statements)
    if not samples[0].likelihood > least:
        return (
            f"Hardly any structure outlives the age {measured.dates.age:g} under {name} and agrees "
            "with the evidence. Check the age and the evidence, and their units."
        )
    for chance in (x.bad_chance for x in samples if x.bad_chance is not None):
        return (
            f"The probability of detection is {chance:.4g} for some structures, but must lie "
            "between 0 and 1. Bound it with rbo.minimum and rbo.maximum. For a damage that is "
            "found from a certain size on, give a limit state."
        )
    draws = [draw.part(slice(FINE // REPLICATES)) for draw in measured.draws]
    new = measured.subject.structures(draws, measured.state, measured.dates.end)[-1]
    if new.undefined_share() > _ODD_SHARE:
        return (
            f"For some new structures, {name} is not a number, and they make up "
            f"{100 * new.undefined_share():.2g} % of the failures. Look for a root or a power of "
            "a variable that can be negative, and give it a distribution that cannot."
        )
    if new.recovering_share() > _ODD_SHARE:
        return (
            f"Under {name}, some structures fail and then count as safe again. A limit state must "
            "never rise with time. Hold a denominator above zero with rbo.maximum, and write a "
            "load that varies as its greatest value so far."
        )
    return None


def _on_last_inspection(measured: MeasuredValues, state: State) -> list[str]:
    schedule = measured.subject.schedule
    if schedule.is_endless:
        return []
    _, end, *terms = map(float, evaluate(schedule.terms, {}, state))
    if schedule.interval is None:
        is_wasted = bool(terms) and not _AT_THE_END < terms[-1] / end < 1 - _AT_THE_END
        return is_wasted * [
            "An inspection falls on the very start or end of the service, where it is of no use. "
            "Plan one inspection fewer."
        ]
    is_next = (len(measured.dates.times) + 1) * terms[0] < end * (1 + 1e-4)
    return (is_next and not isinstance(schedule.interval, Constant)) * [
        "At this design, the next inspection would fall on the very end of the service life, and "
        "does not take place. A slightly shorter interval would have to pay for it, so round the "
        "interval up and not down."
    ]
