"""What a search for design points has shown, in words and numbers for a result."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from ...algebra.implicit import Check, Report
from ...algebra.state import UNDEFINED_HINT, State, evaluate, why_undefined
from ...numerics.beta_ranges import NORMAL_REACH, REACH, REMOTE_BETA
from .search.search_state import Target

if TYPE_CHECKING:
    from .beta_points import BetaPoints

_RIVAL = 0.1  # another design point matters if it has this share of the nearest one's probability


def tail(beta: float) -> float:
    """The probability that belongs to a reliability index."""
    return math.erfc(beta / math.sqrt(2)) / 2


def describe(found: BetaPoints, state: State) -> Report:
    name = found.limit_state.name
    title = f"nearest failure point of '{name}'"
    for node, target in enumerate(found.targets):
        if trouble := _undefined(found, node, state) or _trouble(target):
            where = "".join(f" at {x.name} = {v[node]:.6g}" for x, v in found.nodes.items())
            return Report([Check(title, False, f"Limit state '{name}'{where} {trouble}")])
    if found.nodes:
        detail = f"no nearer point and no saddle at any of {found.count} nodes"
        return Report([Check(title, True, detail)])
    (target,) = found.targets
    beta = float(found.true_beta[0])
    sampled = "" if target.template.frugal else " or samples"
    detail = f"beta {beta:.6g}; no saddle, and no nearer point from other starts{sampled}"
    details: dict[str, Any] = {"beta": beta, "probability": tail(beta)}
    if target.fails_at_singularity:
        detail = f"beta {beta:.6g}, at a singular matrix; no nearer point from other starts"
    elif target.points:
        details |= {"point": physical_point(found, state), "alphas": named_alphas(found)}
    else:
        detail = "none in any direction" if math.isinf(beta) else f"none within {REACH:g}"
    return Report([Check(title, True, detail)], _notes(name, target), details)


def physical_point(found: BetaPoints, state: State) -> dict[str, float]:
    variables = found.limit_state.variables
    values = evaluate(variables, dict(zip(found.leaves, found.points[0], strict=True)), state)
    return {x.name: float(value) for x, value in zip(variables, values, strict=True)}


def named_alphas(found: BetaPoints) -> dict[str, float]:
    return dict(zip([x.name for x in found.leaves], (found.alphas[0] + 0.0).tolist(), strict=True))


def _undefined(found: BetaPoints, node: int, state: State) -> str | None:
    if not math.isnan(found.targets[node].side):
        return None
    medians = dict.fromkeys(found.leaves, 0.0) | {x: v[node] for x, v in found.nodes.items()}
    cause = why_undefined([found.limit_state.g], medians, state) or UNDEFINED_HINT
    return f"is not a number at the medians of its variables. {cause}"


def _trouble(target: Target) -> str | None:
    if not target.is_resolved and target.crossing <= REACH and not target.fails_at_singularity:
        return (
            f"changes its sign within the distance {target.crossing:.4g}, but the search found "
            "no smooth nearest point there. Look for a jump or a cusp in g, or for a point "
            "where its gradient is zero, and write g without it."
        )
    if target.blocked < min(0.9 * target.distance, REACH):
        return (
            f"seems to fail at a distance of about {target.blocked:.3g}, but the search got stuck "
            "on the way. Its black box has a kink, a jump or noise there. Take minima and maxima "
            "outside it, with rbo.minimum and rbo.maximum, or choose a larger step."
        )
    return None


def _notes(name: str, target: Target) -> list[str]:
    notes = []
    if target.undefined < min(target.distance, REMOTE_BETA):
        notes.append(
            f"Limit state '{name}' is not a number in places as near as {target.undefined:.3g} "
            "standard deviations. They are not counted as failures."
        )
    if target.has_open_branches:
        notes.append(
            f"Limit state '{name}' can fail in so many combinations of its modes that not all were "
            "searched, so a nearer failure point may exist. Check the probability by sampling."
        )
    if target.fails_at_singularity and target.crossing > REACH:
        return notes
    if target.fails_at_singularity:
        return [
            *notes,
            f"The nearest failure of '{name}' lies at a distance of {target.crossing:.4g}, where "
            "its linear system becomes singular. That happens where a normally distributed area "
            "or modulus reaches zero; a lognormal one does not.",
        ]
    if not target.is_resolved and target.crossing < NORMAL_REACH:
        notes.append(
            f"Limit state '{name}' changes its sign at a distance of {target.crossing:.3g}, but no "
            "design point was found. A narrow failure region may come nearer than that."
        )
    if not target.points:
        if math.isinf(target.crossing):
            verdict = "cannot fail" if target.side > 0 else "always fails"
            ways = "direction that was tried" if target.template.frugal else "direction"
            notes.append(f"Limit state '{name}' {verdict}: g keeps its sign in every {ways}.")
        return notes
    return notes + _notes_on_points(name, target)


def _notes_on_points(name: str, target: Target) -> list[str]:
    notes = []
    nearest, *others = target.points
    if nearest.template is not target.template:
        notes.append(
            f"The nearest failure of '{name}' lies at a pole, where a denominator of g is zero. "
            "Check that the formula is meant to hold there."
        )
    rivals = [x for x in others if tail(abs(x.beta)) > _RIVAL * tail(abs(nearest.beta))]
    if rivals and target.distance < REACH:
        notes.append(
            f"Limit state '{name}' has another design point at beta {rivals[0].beta:.5g}. FORM "
            "counts only the nearest, so check the probability by sampling."
        )
    return notes
