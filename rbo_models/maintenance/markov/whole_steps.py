"""Times in relation to the whole steps of a transition matrix, in units of the step."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import casadi
import numpy as np

from ...algebra.operation import Operation

BAND = 0.01
"""Within this distance of a whole step, a time that holds a user's design is drawn towards it."""

_DIGITS = 15  # a mesh reaches over fewer than 2**15 steps


def whole_below(steps: casadi.SX) -> casadi.SX:
    """The greatest whole number below `steps`, and at least zero.

    It is made of comparisons, digit by digit, since exports have no floor function.
    """
    whole = casadi.SX.zeros(*steps.shape)
    for digit in reversed(range(_DIGITS)):
        whole += 2**digit * (whole + 2**digit < steps)
    return whole


def nearest_whole(steps: casadi.SX) -> casadi.SX:
    return whole_below(steps + 0.5)


def _settled(steps: Any, whole: Any, fmax: Callable[..., Any]) -> Any:
    offset = steps - whole
    return steps - offset * fmax(1 - (offset / BAND) ** 2, 0) ** 3


SETTLED = Operation(
    "settled",
    lambda steps: _settled(steps, nearest_whole(steps), casadi.fmax),
    lambda steps: _settled(steps, np.ceil(steps - 0.5), np.fmax),
    module=__name__,
)
"""A smooth, rising function that is the identity outside the band, and is flat at whole steps.

A plan has corners at whole steps, and its best times usually lie in them. Through this function a
solver sees no corner, and yet each of its plans is computed exactly.
"""

ROUNDED = Operation("rounded", nearest_whole, lambda steps: np.ceil(steps - 0.5), module=__name__)
