"""The reliability indices at which a method changes, or stops looking, in rising order."""

from __future__ import annotations

SATURATED_BETA = 0.5
"""Below it, failure is so likely that its probability hardly changes with the design."""

REMOTE_BETA = 8.0
"""Beyond it, the probability is below 1e-15. Sampling need not confirm such a design point."""

MAX_BETA = 12.0
"""A design point beyond it stays out of the program unless it is needed, and is checked later."""

CORRECTABLE_BETA = 30.0
"""Beyond it, sampling and the multinormal integral lose their digits, so nothing is corrected."""

UNDERFLOW_BETA = 37.0
"""Beyond it, the tail of the normal distribution underflows."""
