"""The pictures that suit a result, each embedded with its caption."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..algebra.expression import Apply
from ..algebra.operation import VectorOperation
from ..algebra.roles import idle_designs
from ..errors import ModelError, SolveError
from ..lifecycle.life_cycle import life_cycles_in
from ..maintenance.plan import plans_in
from ..problem.display import summary
from ..problem.display.markup import Html, element
from ..reliability.black_box.margins import black_boxes_in
from .axes import INSTALL, SIZE, can_draw
from .model import ModelDescription
from .plot_design import alphas, costs
from .plot_plan import maintenance_plan
from .plot_structure import structure, structures_in
from .plot_time import (
    ageing_in,
    beta_over_time,
    failure_rate_over_time,
    inspected_in,
    renewal_density,
)

if TYPE_CHECKING:
    from ..problem.result import Result

_MOST_OF_A_KIND = 3

Picture = tuple[str, Callable[..., Any]]


def figures(model: ModelDescription) -> list[Html]:
    pictures = list(_pictures(model))
    if pictures and not can_draw():
        return [element("p", INSTALL)]
    return [_figure(caption, draw) for caption, draw in pictures]


def _pictures(model: ModelDescription) -> Iterator[Picture]:
    result = model.result
    for plan in plans_in(result)[:_MOST_OF_A_KIND]:
        caption = f"The failure rate under {plan.name}. Repairs treat all states from the level on."
        yield caption, lambda ax, plan=plan: maintenance_plan(plan.analyze(result), ax=ax)
    for drawn in structures_in(result)[:_MOST_OF_A_KIND]:
        caption = "The structure as sized, with the number and the least index of each member."
        yield caption, partial(structure, result, drawn)
    # A curve takes many analyses, which are expensive if each needs many finite-element runs.
    is_dear = black_boxes_in(model.nodes) or any(
        isinstance(node.operation, VectorOperation) for node in model.of(Apply)
    )
    if result.status == "optimal" and not is_dear:
        others = ", with the other design variables at the optimum" * (len(result.design) > 1)
        for name in _free_designs(result)[:_MOST_OF_A_KIND]:
            yield f"The objective over {name}{others}.", partial(costs, result, name)
    yield from _over_time(result)
    for name in list(summary.design_points(result))[:_MOST_OF_A_KIND]:
        caption = f"What matters in {name}: the squares of the alphas add up to one."
        yield caption, partial(alphas, result, name)


def _free_designs(result: Result) -> list[str]:
    """The designs to draw curves over.

    The times of plans and inspections have their own picture. Idle designs need none.
    """
    left_out = {x for plan in plans_in(result) for x in plan.source.timetable.designs}
    sources = [x.source for x in inspected_in(result)]
    left_out |= {x for source in sources if source.subject.schedule.times for x in source.timing}
    left_out |= idle_designs(result.state.implicits.values()).keys()
    free = [x for x in result.problem.designs.values() if x.lower < x.upper and x not in left_out]
    # A design that rests on a bound is the least informative.
    free.sort(key=lambda x: np.isclose(result.design[x.name], [x.lower, x.upper], atol=0).any())
    return [x.name for x in free]


def _over_time(result: Result) -> Iterator[Picture]:
    if inspected_in(result):
        caption = "The index for a failure in the year up to each time, with the inspections."
        yield caption, partial(beta_over_time, result)
        return
    lifetimes = ageing_in(result)
    if not lifetimes:
        return
    settings = [life.setting for life in life_cycles_in(summary.expressions(result))]
    ends = [x.service_life for x in settings if x.service_life is not None and x.age is None]
    until = max(result[ends]) if len(ends) == len(settings) else None
    caption = "The index for failure by each age, with no inspection or repair."
    yield caption, partial(beta_over_time, result, until=until)
    caption = "The rate of failure at each age, of structures that have survived until then."
    yield caption, partial(failure_rate_over_time, result, until=until)
    has_density = not (lifetimes[0].law().is_stepped or any(x.has_trend for x in settings))
    if has_density and all(setting.rebuild for setting in settings):
        caption = f"Failures by {lifetimes[0].name} alone, if each is followed by a renewal."
        yield caption, partial(renewal_density, lifetimes[0], result, until=until)


def _figure(caption: str, draw: Callable[..., Any]) -> Html:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    stream = io.BytesIO()
    # The browser sets the text, so it also has the letters that Matplotlib's font lacks.
    with rc_context({"svg.fonttype": "none", "text.usetex": False}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=SIZE, layout="constrained")
        try:
            draw(ax=figure.subplots())
        except (ModelError, SolveError) as error:
            return element("p", f"{caption} This picture could not be drawn: {error}", kind="aside")
        figure.savefig(stream, format="svg", metadata={"Date": None, "Creator": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(stream.getvalue()).decode()
    image = element("img", src=source, alt=caption)
    return element("figure", image, element("figcaption", caption, kind="aside"))
