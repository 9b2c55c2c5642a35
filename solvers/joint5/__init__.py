"""Sequential quadratic programming in the manner of JOINT5 (Streicher & Rackwitz)."""

from __future__ import annotations

import numpy as np

from ..evaluator import Evaluator
from ..monitor import Monitor
from ..nlp import Nlp, Settings, Solution, SolverSetupError
from ..options import positive, with_defaults
from .iteration import Iteration
from .modes import Exact, Frozen

_MODES = {"exact": Exact, "frozen": Frozen}
_MOST_DESIGNS = 2000
_MOST_ENTRIES = 50_000_000


def solve(nlp: Nlp, settings: Settings) -> Solution:
    name = settings.options.get("hessian", "exact")
    if name not in tuple(_MODES):
        raise SolverSetupError(
            f"the option 'hessian' of the solver 'joint5' is 'exact' or 'frozen', not {name!r}."
        )
    defaults = {
        "hessian": name,
        "tolerance": _MODES[name].tolerance,
        "step_limit": 0.05 if nlp.warm else 0.25,
    }
    options = with_defaults("joint5", settings.options, defaults)
    tolerance, limit = (positive("joint5", options, key) for key in ("tolerance", "step_limit"))

    designs = len(nlp.start) - nlp.dependent_count
    if designs > _MOST_DESIGNS or designs * len(nlp.row_lower) > _MOST_ENTRIES:
        message = (
            f"joint5 is dense in the designs, and takes at most {_MOST_DESIGNS:,} of them and "
            f"{_MOST_ENTRIES:,} designs times rows. Use ipopt"
        )
        return Solution("failed", message, nlp.start, None, 0, 0)

    evaluator = Evaluator(nlp)
    # A trial point may overflow. It is then refused, and needs no warning.
    with Monitor(settings) as monitor, np.errstate(over="ignore", invalid="ignore"):
        iteration = Iteration(nlp, _MODES[name](evaluator), monitor, tolerance, settings.verbose)
        (status, message), x, multipliers = iteration.solve(limit)
    return monitor.solution(status, f"joint5: {message}", x, multipliers, evaluator.count)
