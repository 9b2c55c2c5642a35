"""The errors that are allowed, mostly in the integrals over time of life cycles and plans.

A result fails its check above the tolerance. Each mesh aims well below that, since several errors
add up in one present value, and since a solver needs smooth values.
"""

from __future__ import annotations

from .refinement import Accuracy

LIFE_CYCLE_TOLERANCE = 1e-5
"""No present value of a life cycle may have a larger estimated error."""

AGE_TABLES = Accuracy(target=2e-6, kept=8e-6)
"""Each node of a table costs a design point, so tables are hardly finer than they must be."""

AGE_INTEGRALS = Accuracy(target=1e-8, kept=1e-6)
"""A quadrature panel costs only a few values of formulas."""

RENEWAL_EQUATION_TARGET = 3e-7
"""The error is estimated from two extrapolated solutions, which is rough, hence the margin."""

PLAN_TOLERANCE = 1e-6
"""Tighter than for life cycles, since the plans with other repair levels differ very little."""

PLAN_STEPS = Accuracy(target=1e-8, kept=1e-7)
"""The errors of the steps of a plan pass on to all later steps."""


NOTICEABLE_NOISE = 1e-6
"""A result mentions the noise of a black box if it moves an index by more than this."""


TRANSIENT = Accuracy(target=3e-6, kept=1e-4)
"""Renewals in calendar time. Events at fixed ages slow their convergence, so `kept` is allowed."""

COHORTS = Accuracy(target=1e-4, kept=1e-3)
"""The interpolation between dates of construction, each of which costs a whole table."""


NOISY_COHORTS = Accuracy(target=5e-3, kept=2e-2)
"""The same for a lifetime with a correction, which is measured anew for each date."""
