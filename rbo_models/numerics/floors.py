"""The small numbers that keep divisions, logarithms and their derivatives finite.

Each derivative of a logarithm or a quotient divides once more by its argument. So the more
derivatives a formula needs, the larger its floor must be for the result to stay below 1e308.
"""

from __future__ import annotations

TINY = 1e-300
"""Guards a division or a logarithm of which only the value is needed."""

PROBABILITY_FLOOR = 1e-305
"""Keeps the logarithm of a zero probability finite.

It lies below the probability of the index 37.
"""

RATE_FLOOR = 1e-150
"""Keeps the inverse of a rate of zero finite, and its square too."""

HESSIAN_FLOOR = 1e-100
"""Keeps first and second derivatives finite, as a solver needs them."""

DERIVATIVE_FLOOR = 1e-60
"""Keeps third derivatives finite too, for formulas whose gradient can appear in a constraint."""

NEGLIGIBLE = 1e-30
"""An age, a rate or a probability that counts as zero, and can still be squared and divided by."""
