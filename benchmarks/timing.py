"""CPU time, which other work on the machine disturbs less than it does the clock."""

import gc
import statistics
import time
from collections.abc import Callable
from typing import Any


def timed(work: Callable[[], Any], budget: float = 1.0, most: int = 15) -> tuple[float, Any]:
    """The median seconds of the runs that fit the budget, and the last run's value.

    A first run, which pays for imports, is left out unless it alone exceeds twice the budget.
    """
    seconds: list[float] = []
    while len(seconds) <= most and (len(seconds) < 2 or sum(seconds[1:]) < budget):
        value = None
        gc.collect()  # so that nothing compiled by the last run is left to share
        began = time.process_time()
        value = work()
        seconds.append(time.process_time() - began)
        if seconds[0] > 2 * budget:
            return seconds[0], value
    return statistics.median(seconds[1:]), value
