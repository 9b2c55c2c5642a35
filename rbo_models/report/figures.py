"""The pictures that suit a result, each embedded with its caption."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from ..errors import ModelError, SolveError
from ..maintenance.plan import plans_in
from ..reliability.black_box import BlackBox
from . import plot_design, plot_plan, plot_time, summary
from .axes import INSTALL, SIZE, can_draw
from .markup import Html, element
from .model import Model
from .plot_time import ageing_in

_MOST_OF_A_KIND = 3

Picture = tuple[str, Callable[..., Any]]


def figures(model: Model) -> list[Html]:
    pictures = list(_pictures(model))
    if pictures and not can_draw():
        return [element("p", INSTALL)]
    return [_figure(caption, draw) for caption, draw in pictures]


def _pictures(model: Model) -> Iterator[Picture]:
    result = model.result
    plans = plans_in(result)
    for plan in plans[:_MOST_OF_A_KIND]:
        caption = f"The failure rate under {plan.name}. Repairs treat all states from the level on."
        yield caption, lambda ax, plan=plan: plot_plan.maintenance_plan(plan.analyze(result), ax=ax)
    # A curve takes hundreds of analyses, and a black box may be a long finite-element run.
    if result.status == "optimal" and not model.of(BlackBox):
        times = {x for plan in plans for x in plan.source.timetable.designs}
        designs = result.problem.designs.values()
        free = [x.name for x in designs if x.lower < x.upper and x not in times]
        others = ", with the other design variables at the optimum" * (len(free) > 1)
        for name in free[:_MOST_OF_A_KIND]:
            yield f"The objective over {name}{others}.", partial(plot_design.costs, result, name)
    if lifetimes := ageing_in(result):
        caption = "The index for failure by each age, with no inspection or repair."
        yield caption, partial(plot_time.beta_over_time, result)
        caption = "The rate of failure at each age, of structures that have survived until then."
        yield caption, partial(plot_time.failure_rate_over_time, result)
        caption = f"Failures by {lifetimes[0].name} alone, if each is followed by a renewal."
        yield caption, partial(plot_time.renewal_density, lifetimes[0], result)
    for name in list(summary.design_points(result))[:_MOST_OF_A_KIND]:
        caption = f"What matters in {name}: the squares of the alphas add up to one."
        yield caption, partial(plot_design.alphas, result, name)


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
