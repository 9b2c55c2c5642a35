"""What a search for design points has shown, in words and numbers for a result."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ...algebra.implicit import Check, Report
from ...algebra.state import UNDEFINED_HINT, State, evaluate, why_undefined
from ...cautions import cautions_in
from ...numerics.accuracy import NOTICEABLE_NOISE
from ...numerics.beta_ranges import MAX_BETA, REMOTE_BETA, UNDERFLOW_BETA
from .search.corners import multinormal_probability
from .search.search_state import SearchState

if TYPE_CHECKING:
    from .beta_points import BetaPoints
    from .limit_state import LimitState

_RIVAL = 0.1  # another design point matters if it has this share of the nearest one's probability
_FAR_OFF = 1.5  # a ratio of probabilities


class SamplesModes:
    """A source that finds the probability of these limit states by sampling, and not by FORM."""

    sampled_modes: Sequence[LimitState]


def tail(beta: float) -> float:
    """The probability that belongs to a reliability index."""
    return math.erfc(beta / math.sqrt(2)) / 2


def describe(found: BetaPoints, state: State) -> Report:
    name = found.limit_state.name
    title = f"nearest failure point of '{name}'"
    for node, search in enumerate(found.searches):
        if trouble := _undefined(found, node, state) or _trouble(search):
            return Report([Check(title, False, f"{_subject(found, node)} {trouble}")])
    if found.nodes:
        detail = f"no nearer point and no saddle at any of {found.count} nodes"
        return Report([Check(title, True, _first_caution(found) or detail)])
    (search,) = found.searches
    beta = float(found.true_beta[0])
    sampled = "" if search.template.is_expensive else " or samples"
    detail = f"beta {beta:.6g}; no saddle, and no nearer point from other starts{sampled}"
    details: dict[str, Any] = {"beta": beta, "probability": tail(beta)}
    if search.fails_at_singularity:
        detail = f"beta {beta:.6g}, at a singular matrix; no nearer point from other starts"
    elif search.is_extrapolated:
        detail = f"beta about {beta:.2g}, behind runs without a value; no nearer point"
    elif search.points:
        details |= {"point": physical_point(found, state), "alphas": named_alphas(found)}
        if search.points[0].noise > NOTICEABLE_NOISE:
            details["accuracy"] = search.points[0].accuracy
        if search.points[0].is_rough:
            detail = f"beta {beta:.4g}, too far away for a test of its curvatures; no nearer point"
    else:
        detail = "none in any direction" if math.isinf(beta) else f"none within {MAX_BETA:g}"
    notes = _own_notes(found, 0) + _notes(name, search)
    if found.limit_state.is_auxiliary:  # a result must not show its index as that of an event
        return Report([Check(title, True, detail)], notes)
    notes += _on_corner(found, state)
    return Report([Check(title, True, detail)], notes + _notes_on_points(name, search), details)


def _subject(found: BetaPoints, node: int) -> str:
    where = "".join(f" at {x.name} = {v[node]:.6g}" for x, v in found.nodes.items())
    return f"Limit state '{found.limit_state.name}'{where}"


def _own_notes(found: BetaPoints, node: int) -> list[str]:
    return [type(x)(f"{_subject(found, node)} {x}") for x in found.searches[node].notes]


def _first_caution(found: BetaPoints) -> str | None:
    """The nodes of a grid have no notes, so their check carries a caution to the result."""
    cautions = (x for node in range(found.count) for x in cautions_in(_own_notes(found, node)))
    return next(cautions, None)


def physical_point(found: BetaPoints, state: State) -> dict[str, float]:
    variables = found.limit_state.variables
    values = evaluate(variables, dict(zip(found.u_variables, found.points[0], strict=True)), state)
    return {x.name: float(value) for x, value in zip(variables, values, strict=True)}


def named_alphas(found: BetaPoints) -> dict[str, float]:
    return dict(
        zip([x.name for x in found.u_variables], (found.alphas[0] + 0.0).tolist(), strict=True)
    )


def _undefined(found: BetaPoints, node: int, state: State) -> str | None:
    if not math.isnan(found.searches[node].origin_sign):
        return None
    medians = dict.fromkeys(found.u_variables, 0.0) | {x: v[node] for x, v in found.nodes.items()}
    cause = found.searches[node].obstacle or why_undefined([found.limit_state.g], medians, state)
    cause = cause or UNDEFINED_HINT
    return f"is not a number at the medians of its variables. {cause}"


def _has_lost_failure(search: SearchState) -> bool:
    is_near = search.sign_change <= MAX_BETA
    return is_near and not (search.is_resolved or search.fails_at_singularity)


def is_stuck(search: SearchState) -> bool:
    """Whether there are signs of a failure that is nearer than any design point."""
    return _has_lost_failure(search) or search.blocked < min(0.9 * search.distance, MAX_BETA)


def _trouble(search: SearchState) -> str | None:
    if not is_stuck(search):
        return search.obstacle and f"has no reliable design point. {search.obstacle}"
    finding = (
        f"changes its sign within the distance {search.sign_change:.4g}, but the search found no "
        "smooth nearest point there."
        if _has_lost_failure(search)
        else f"seems to fail at a distance of about {search.blocked:.3g}, but the search got stuck "
        "on the way."
    )
    cause = search.obstacle or (
        "Look for a jump or a cusp in g, or for a point where its gradient is zero, and write g "
        "without it."
    )
    return f"{finding} {cause}"


def _notes(name: str, search: SearchState) -> list[str]:
    notes = []
    if search.undefined < min(search.distance, REMOTE_BETA) and not search.explains_undefined:
        notes.append(
            f"Limit state '{name}' is not a number in places as near as {search.undefined:.3g} "
            "standard deviations. They are not counted as failures."
        )
    if search.has_open_branches:
        notes.append(
            f"Limit state '{name}' can fail in so many combinations of its modes that not all were "
            "searched, so a nearer failure point may exist. Check the probability by sampling."
        )
    if search.fails_at_singularity and search.sign_change > MAX_BETA:
        return notes
    if search.fails_at_singularity:
        return [
            *notes,
            f"The nearest failure of '{name}' lies at a distance of {search.sign_change:.4g}, "
            "where its linear system becomes singular. That happens where a normally distributed "
            "area or modulus reaches zero; a lognormal one does not.",
        ]
    if not search.is_resolved and search.sign_change < UNDERFLOW_BETA:
        notes.append(
            f"Limit state '{name}' changes its sign at a distance of {search.sign_change:.3g}, "
            "but no design point was found. A narrow failure region may come nearer than that."
        )
    if search.is_extrapolated:
        return [
            *notes,
            f"The index {search.beta:.2g} of '{name}' is only extrapolated, since its design point "
            "lies where a black box has no value.",
        ]
    return notes


def _notes_on_points(name: str, search: SearchState) -> list[str]:
    if search.fails_at_singularity or search.is_extrapolated:
        return []
    if not search.points:
        finding = "cannot fail" if search.origin_sign > 0 else "always fails"
        ways = "direction that was tried" if search.template.is_expensive else "direction"
        note = f"Limit state '{name}' {finding}: g keeps its sign in every {ways}."
        return [note] * math.isinf(search.sign_change)
    notes = []
    nearest, *others = search.points
    # The poles are compiled on first use, so they are asked for only if the point is not on g.
    if nearest.template is not search.template and nearest.template in search.template.poles:
        notes.append(
            f"The nearest failure of '{name}' lies at a pole, where a denominator of g is zero. "
            "Check that the formula is meant to hold there."
        )
    rivals = [x for x in others if tail(abs(x.beta)) > _RIVAL * tail(abs(nearest.beta))]
    if rivals and search.distance < MAX_BETA:
        notes.append(
            f"Limit state '{name}' has another design point at beta {rivals[0].beta:.5g}. FORM "
            "counts only the nearest, so check the probability by sampling."
        )
    return notes


def _on_corner(found: BetaPoints, state: State) -> list[str]:
    """A note where modes act in parallel, if the index of their corner is far too low."""
    name, search = found.limit_state.name, found.searches[0]
    if not search.points or search.fails_at_singularity or search.is_extrapolated:
        return []
    nearest = search.points[0]
    if not (0 < nearest.beta < MAX_BETA and search.may_act(in_parallel=True)):
        return []
    samplers = [x for x in state.implicits if isinstance(x, SamplesModes)]
    if any(found.limit_state in x.sampled_modes for x in samplers):
        return []
    joint = multinormal_probability(search, nearest)
    if not tail(nearest.beta) > _FAR_OFF * joint > 0:
        return []
    return [
        f"Limit state '{name}' fails only where several modes fail together, and its index is the "
        f"distance of their corner. That gives the probability {tail(nearest.beta):.2g}, but the "
        f"modes' tangent planes give {joint:.2g}. Use rbo.ParallelSystem for that probability."
    ]
