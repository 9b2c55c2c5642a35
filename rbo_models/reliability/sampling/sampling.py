"""`sample`, which estimates a failure probability or an outcrossing rate at one design."""

from __future__ import annotations

from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any, overload

from ...algebra.expression import walk
from ...algebra.implicit import Source
from ...algebra.state import State
from ...algebra.variables import Parameter
from ...cautions import warn_of_cautions
from ...executors import as_executor
from ...scope import in_scope
from ...solvers.interrupts import keeping_interrupts
from ...stochastic.processes import processes_in
from ..black_box.margins import black_boxes_in
from ..black_box.runs.parallel import runs_on
from ..event import Event, as_event, modes_of
from ..outcrossing.crossings import Crossings
from .estimates import Estimate, RateEstimate
from .regions import limit_states_of
from .sampler import Sampler, usable_guides


@overload
def sample(event: Crossings, design: Any = ..., **options: Any) -> RateEstimate: ...
@overload
def sample(event: Event, design: Any = ..., **options: Any) -> Estimate: ...
def sample(  # type: ignore[misc]
    event: Event | Crossings,
    design: Mapping[Any, float] | None = None,
    *,
    method: str = "importance",
    cov: float = 0.02,
    seed: int = 0,
    max_samples: int | None = None,
    confidence: float = 0.99,
    executor: Executor | None = None,
) -> Estimate | RateEstimate:
    """The probability of an event, or the rate of `Crossings`, at a design.

    `method` is `"importance"`, around all design points, or `"subset"` or `"crude"`, which need
    none. Sampling goes on until the coefficient of variation is `cov`, or up to `max_samples`: ten
    million, or 100,000 for a black box. The result depends on `seed`, and not on the `executor`
    that runs the batches.
    """
    sampler = Sampler(method, cov, seed, max_samples, confidence, executor)
    is_rate = isinstance(event, Crossings)
    plain = event.event if isinstance(event, Crossings) else as_event(event, "Sampling")
    points = list(dict.fromkeys(mode.source for mode in limit_states_of(plain)))
    processes = processes_in(mode.g for mode in modes_of(plain)) if is_rate else []
    roots = [*points, *(process.pace for process in processes)]
    state, nodes = State.at(roots, design), walk(roots)
    # The design points only guide the samples, so they need not pass their checks.
    given = set(nodes).difference(points)
    state.include([x for x in nodes if x in given and isinstance(x, Parameter | Source)])
    state.check_guards(nodes)
    guides = [x.source for x in usable_guides(plain)] if method == "importance" else []
    # A surrogate is refined at the design points, also if they do not guide the samples.
    if any(x.surrogate for x in black_boxes_in(nodes)):
        guides += points
    with in_scope():
        own = None if executor is None else as_executor(executor, "sampling")
        with keeping_interrupts(), runs_on(own):
            state.inner_solve([list(dict.fromkeys(guides))], global_search=True)
        found = sampler.rate(plain, state) if is_rate else sampler.probability(plain, state)
    warn_of_cautions(found.notes)
    return found
