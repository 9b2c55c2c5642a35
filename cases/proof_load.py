"""An existing girder that has carried a proof load, and the strengthening that it still needs."""

import rbo_models as rbo

from .record import Case

CASE = Case(
    title="Proof load: least extra strength for a girder that has survived a test",
    source="data of our own",
    printed="no value",
    reference=151.5,
    difference="There is nothing to compare.",
    tolerance=0.02,
)


def problem(sampled: bool = True) -> rbo.Problem:
    """Without `sampled`, the index is the first-order one, which is a little too high here."""
    extra = rbo.Design("extra", lower=0, upper=2000)
    resistance = rbo.Lognormal("resistance", mean=2600, cov=0.25)
    dead = rbo.Normal("dead_load", mean=900, cov=0.08)
    traffic = rbo.Gumbel("traffic", mean=600, cov=0.15)

    bending = rbo.LimitState("bending", resistance + extra - dead - traffic)
    # The girder was tested before it is strengthened, so the evidence holds no extra strength.
    tested = bending.given(resistance - dead >= rbo.Parameter("proof_load", 1000))
    failure = rbo.Sampled(tested) if sampled else tested

    target = rbo.Parameter("target_beta", 4.3)
    return rbo.Problem(minimize=extra, subject_to=[failure.beta >= target])
