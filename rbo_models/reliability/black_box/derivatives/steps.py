"""The step of a difference that balances noise against curvature.

`noise` is relative to the length of the gradient, and a step is in standard deviations. Over one of
those, the gradient of a structural response seldom changes by more than its own length.
"""

from __future__ import annotations

import math
from typing import NamedTuple

_LONGEST = 0.8
_LEAST_FOR_CURVATURE = 0.1
_QUIET = 1e-8  # up to this noise, one-sided differences will do


class Scheme(NamedTuple):
    step: float
    is_central: bool


def _at_least(least: float, wanted: float) -> float:
    """Steps are doublings of the least one, so that outputs of similar noise share their runs."""
    if not wanted > least:
        return least
    return min(least * 2 ** round(math.log2(min(wanted, _LONGEST) / least)), _LONGEST)


def for_gradient(noise: float, least: float, is_rough: bool) -> Scheme:
    if is_rough and noise <= _QUIET and least <= 1e-3:
        return Scheme(_at_least(least, 2 * math.sqrt(noise)), False)
    return Scheme(
        least if noise <= 1e-7 * least else _at_least(least, (10 * noise) ** (1 / 3)), True
    )


def gradient_error(noise: float, scheme: Scheme) -> float:
    """The error of one derivative. The bias of a central difference is smooth, and is left out."""
    if scheme.is_central:
        return noise / scheme.step / math.sqrt(2)
    return noise / scheme.step * math.sqrt(2) + scheme.step / 10


def for_hessian(noise: float, least: float) -> Scheme:
    if noise <= 1e-4 * least**2:
        return Scheme(least, False)
    if noise <= _QUIET:
        return Scheme(_at_least(least, 4 * noise ** (1 / 3)), False)
    return Scheme(_at_least(least, (100 * noise) ** (1 / 4)), True)


def for_curvature(noise: float, least: float) -> Scheme:
    return Scheme(_at_least(max(least, _LEAST_FOR_CURVATURE), (1000 * noise) ** (1 / 4)), True)


def hessian_error(noise: float, scheme: Scheme) -> float:
    return 2.5 * noise / scheme.step**2
