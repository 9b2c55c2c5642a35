"""Present values over the life of a structure."""

from __future__ import annotations

import math
from collections.abc import Iterable

from ..algebra import operation as op
from ..algebra.annotations import Itemized, positive
from ..algebra.expression import Alias, Expression, Operand, apply, as_expression
from .causes import Cause


class LifeCycle:
    """The expected present costs and benefit of a structure."""

    def __init__(
        self,
        cost: Operand,
        *,
        causes: Iterable[Cause] = (),
        benefit: Operand = 0.0,
        discount: Operand | None = None,
        rebuild: bool = True,
        service_life: Operand | None = None,
    ) -> None:
        causes = list(causes)
        cost = as_expression(cost, "the cost of construction")
        rates = {cause: cause.rate for cause in causes if cause.rate is not None}
        chances = {cause: cause.probability for cause in causes if cause.probability is not None}
        total_rate = as_expression(sum(rates.values()))
        stands = as_expression(math.prod(1 - chance for chance in chances.values()))
        service: Expression = as_expression(0.0)
        if discount is not None:
            if rebuild and service_life is None:
                discount = positive(discount, "the discount rate", "Endless costs need one.")
            decay = discount if rebuild else discount + total_rate
            service = (1 if rebuild else stands) / as_expression(decay)
            if service_life is not None:
                service = -service * apply(op.EXPM1, -decay * service_life)
        counts = {cause: rate * service for cause, rate in rates.items()}
        attempts = (1 + sum(counts.values())) / stands if rebuild and chances else 1.0
        for cause, chance in chances.items():
            counts[cause] = attempts * chance
            attempts = attempts * (1 - chance)
        parts = {"construction": cost}
        for cause, count in counts.items():
            parts[cause.name] = (
                parts.get(cause.name, 0) + (cause.loss + float(rebuild) * cost) * count
            )
        self.benefit = benefit * service
        self.total_cost = Itemized(sum(parts.values()), "total cost", parts)
        signed = {"benefit": self.benefit} | {label: -part for label, part in parts.items()}
        self.net_benefit = Itemized(sum(signed.values()), "net benefit", signed)
        self.failure_rate = Alias(total_rate, "failure rate", rare=True)
