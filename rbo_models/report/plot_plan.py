"""The picture of a maintenance plan."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..errors import ModelError
from ..maintenance.analysis import PlanAnalysis
from ..maintenance.plan import plans_in
from ..problem.result import Result
from .axes import BLUE, GREY, RED, axes_for, finish, rate_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_MOST_LABELS = 20


def maintenance_plan(source: Result | PlanAnalysis, *, ax: Axes | None = None) -> Axes:
    """A plan's failure rate against the acceptable one, with its interventions.

    `source` is a result that holds one plan, or what `Plan.analyze` gives.
    """
    plan = _analysis_of(source)
    ax = axes_for(ax)
    ax.plot(plan.time, plan.failure_rate, color=BLUE, label="failure rate")
    acceptable = plan.acceptable_failure_rate
    if np.any(np.isfinite(acceptable) & (acceptable > 0)):
        ax.plot(plan.time, acceptable, color=RED, linestyle="--", label="acceptable rate")
    rate_axis(ax, [plan.failure_rate, acceptable], decades=4)

    is_labelled = len(plan.interventions) <= _MOST_LABELS
    name = "intervention" + " and its repair level" * is_labelled
    states = plan.probabilities.shape[1]
    for index, visit in enumerate(plan.interventions):
        ax.axvline(
            visit.time, color=GREY, linestyle=":", linewidth=1, label=None if index else name
        )
        if is_labelled:
            ax.annotate(
                str(visit.level) if visit.level < states else "none",
                (visit.time, 1),
                xycoords=ax.get_xaxis_transform(),
                ha="center",
                va="top",
                fontsize="small",
                bbox={"facecolor": "white", "edgecolor": "none", "pad": 1.5},
            )
    ax.set_xlim(0, plan.lifetime or 1)
    return finish(ax, "time", "failure rate")


def _analysis_of(source: Result | PlanAnalysis) -> PlanAnalysis:
    if isinstance(source, PlanAnalysis):
        return source
    plans = plans_in(source) if isinstance(source, Result) else []
    if len(plans) != 1:
        raise ModelError(
            "Give the result of a problem with one maintenance plan, or plan.analyze(result)."
        )
    return plans[0].analyze(source)
