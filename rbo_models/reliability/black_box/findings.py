"""What a search through black boxes has shown about lost runs, noise and kinks, in words."""

from __future__ import annotations

import math

import numpy as np

from ...cautions import Caution
from ...numerics.accuracy import NOTICEABLE_NOISE
from ...numerics.beta_ranges import REMOTE_BETA
from ..form.diagnostics import is_stuck, tail
from ..form.function.batch import length
from ..form.search.search_state import SearchState
from .derivatives.expansion import Need
from .function import current_mode
from .lost_runs import LostRegion, lost_regions
from .template import BlackBoxTemplate

AS_LIKELY = 0.1  # of the probability of failure
_LEAST_ACCURACY = 0.1
_NOTICEABLE_FAR_OFF = 0.01  # the error of an index that is far from its limit
_DISTURBING_NOISE = 1e-3
CHOOSE_MEANING = (
    "If such a run means that the structure has collapsed, give the black box "
    "undefined='failure'. If it does not, give it undefined='safe'."
)


def finish_search(template: BlackBoxTemplate, search: SearchState, global_search: bool) -> None:
    """Add the lost runs to the search, and give it the words for what it has met."""
    regions = list(lost_regions(template, search, global_search))
    if current_mode().uses_local_models:
        return
    search.explains_undefined = any(math.isfinite(x.nearest) for x in regions)
    search.notes = [note for x in regions if (note := _on_scattered(x) or _on_region(x))]
    if math.isnan(search.origin_sign):
        search.obstacle = _at_medians(template, search)
    elif is_stuck(search):
        search.obstacle = _why_stuck(template, search, regions)
    elif search.points and search.distance < REMOTE_BETA:
        _add_noise(template, search)
    for region in regions:
        if region.function.undefined == "failure" and (finding := _scattered_losses(region)):
            search.obstacle = (
                f"It {finding}. They count as failure, but form no region that FORM could find. "
                "Make the program converge there, or use rbo.sample, which counts each of them. "
                "If they are mishaps of the program, give it undefined='safe'."
            )


def _scattered_losses(region: LostRegion) -> str | None:
    """The finding, if single lost runs are about as likely as failure."""
    scattered, outputs = region.scattered, region.outputs
    if region.points or not scattered.share(outputs) > AS_LIKELY * tail(region.search.beta):
        return None
    if region.search.distance > region.search.rough_beyond:
        return None  # the limit states that govern say the same
    return (
        f"holds the black box '{region.function.name}', of which {scattered.count(outputs)} single "
        "runs had no value (NaN, an infinity or None), although the runs around them had. That is "
        f"about {100 * scattered.share(outputs):.2g} % of those tried, against a probability "
        f"of failure of {tail(region.search.beta):.2g}"
    )


def _on_scattered(region: LostRegion) -> str | None:
    if region.function.undefined == "failure" or not (finding := _scattered_losses(region)):
        return None
    if region.function.undefined == "safe":
        return f"{finding}. They are not counted as failures."
    return Caution(f"{finding}. They are not counted as failures. {CHOOSE_MEANING}")


def _on_region(region: LostRegion) -> str | None:
    search, name = region.search, region.function.name
    if region.function.undefined == "failure":
        if not (search.points and search.points[0] in region.points):
            return None
        return (
            f"fails first where the black box '{name}' has no value, which counts as failure. The "
            "index is the distance to those runs."
        )
    distance = region.nearest
    if region.holds_origin or not distance < REMOTE_BETA:
        return None
    found = f"of {distance:.3g}" if region.is_resolved else f"of at most {distance:.3g}"
    finding = (
        f"holds the black box '{name}', which has no value (NaN, an infinity or None) at a "
        f"distance {found} standard deviations"
    )
    if region.function.undefined == "safe":
        is_nearer = distance < search.distance
        return f"{finding}. Such runs are not counted as failures." if is_nearer else None
    if tail(distance) < AS_LIKELY * tail(search.beta):
        return f"{finding}. Such runs are far less likely than failure, and are not counted."
    return Caution(
        f"{finding}. Such runs have a probability of about {tail(distance):.2g}, against "
        f"{tail(search.beta):.2g} for failure, and they are not "
        f"counted as failures. {CHOOSE_MEANING}"
    )


def _lost_in(template: BlackBoxTemplate, search: SearchState, u: np.ndarray) -> str | None:
    """The name of the black box that has no value at the point."""
    row = np.concatenate([u, search.deterministic])[None]
    answers = template.evaluation(row, Need.VALUE).answers
    return next((x.call.function.name for x in answers if x.is_lost[0]), None)


def _at_medians(template: BlackBoxTemplate, search: SearchState) -> str | None:
    if (name := _lost_in(template, search, np.zeros(template.u_count))) is None:
        return None
    return (
        f"The black box '{name}' has no value there (NaN, an infinity or None). If that means that "
        "the structure has collapsed, give it undefined='failure'. Otherwise, check the function "
        "and the design."
    )


def _why_stuck(
    template: BlackBoxTemplate, search: SearchState, regions: list[LostRegion]
) -> str | None:
    reach, end = 1.1 * min(search.blocked, search.sign_change) + 0.1, search.stuck_at
    for region in regions:
        is_failure = region.function.undefined == "failure"
        if is_failure and region.nearest < reach and not region.is_resolved:
            return (
                f"The black box '{region.function.name}' has no value (NaN, an infinity or "
                f"None) at a distance of {region.nearest:.3g}, which counts as failure, but "
                "such runs form no region with a smooth boundary. Make the program converge "
                "there, or use rbo.sample, which counts each of them."
            )
    lost = [u for u in template.lost_points() if _lost_in(template, search, u)]
    if lost and (length(lost[0]) < reach if end is None else min(length(lost - end)) < 0.5):
        name = _lost_in(template, search, lost[0])
        is_open = all(x.undefined != "failure" for x in template.functions if x.name == name)
        remedy = (
            "If that means that the structure has collapsed, give it undefined='failure'. "
            "Otherwise, make"
            if is_open
            else "Make"
        )
        return (
            f"The black box '{name}' has no value there: it returns NaN, an infinity or None. "
            f"{remedy} the program converge up to failure and a little beyond it."
        )
    return None if end is None else _why_not_smooth(template, search, end)


def _why_not_smooth(template: BlackBoxTemplate, search: SearchState, end: np.ndarray) -> str:
    found = template.evaluation(np.concatenate([end, search.deterministic])[None], Need.HESSIAN)
    name = found.answers[int(np.nan_to_num(found.weights[0]).argmax())].call.function.name
    if (noise := found.errors[0, 0]) > _DISTURBING_NOISE:
        return _too_noisy(name, f"moves the surface by about {noise:.1g} standard deviations")
    if not found.gradient_norm[0] > 0:
        return (
            f"The output of the black box '{name}' does not change there. Let it return a value "
            "that falls or rises smoothly towards failure, with enough digits."
        )
    return (
        f"The black box '{name}' has a kink, a jump or a sharp peak there. Take minima, maxima and "
        "absolute values outside it, with rbo.minimum, rbo.maximum and abs, and keep the mesh the "
        "same in all runs."
    )


def _too_noisy(name: str, effect: str) -> str:
    return (
        f"The noise of the black box '{name}' is too large: it {effect}. Print more digits, "
        "tighten the tolerance of the program, or keep the mesh the same in all runs."
    )


def _add_noise(template: BlackBoxTemplate, search: SearchState) -> None:
    point = search.points[0]
    is_vague = point.accuracy > _NOTICEABLE_FAR_OFF or not point.is_rough
    if point.template is not template or point.noise <= NOTICEABLE_NOISE or not is_vague:
        return
    found = template.evaluation(
        np.concatenate([point.u, search.deterministic])[None],
        Need.ROUGH if point.is_rough else Need.GRADIENT,
    )
    noises = [x.expansion.errors[0, 0] for x in found.answers]
    worst = int(np.nan_to_num(found.weights[0] * noises).argmax())
    call = found.answers[worst].call
    name = call.function.signature.output_name(call.output)
    if point.accuracy > _LEAST_ACCURACY and not point.is_rough:
        search.obstacle = _too_noisy(name, f"leaves the index uncertain by {point.accuracy:.2g}")
    search.notes = [
        *search.notes,
        f"has an index that is accurate to about {point.accuracy:.1g}, since the black box "
        f"'{name}' has noise or rounding errors of about {noises[worst]:.1g}.",
    ]
