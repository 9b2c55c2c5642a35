"""Small problems with closed forms."""

import math

import rbo_models as rbo

SPREAD = math.hypot(0.6, 0.8)


def tie(mean, name="tie", load=5.0):
    """Its index is (mean - load) / SPREAD."""
    strength = rbo.Normal(f"{name}.strength", mean=mean, std=0.6)
    return rbo.LimitState(name, strength - rbo.Normal(f"{name}.load", mean=load, std=0.8))


def cheapest_tie():
    """The least cost is price * (5 + target * SPREAD) ** 2."""
    size = rbo.Design("size", lower=1, upper=20)
    price, target = rbo.Parameter("price", 3), rbo.Parameter("target", 3.5)
    mode = tie(size)
    return rbo.Problem(minimize=price * size**2, subject_to=[mode.beta >= target]), mode
