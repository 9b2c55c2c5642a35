"""A tie whose optimum is known: under a normal load, the area is (100 + 20 beta) / strength."""

import rbo_models as rbo


def tie(strength=30.0):
    area = rbo.Design("area", lower=1, upper=10)
    rupture = rbo.LimitState("rupture", area * strength - rbo.Normal("load", mean=100, std=20))
    target, price = rbo.Parameter("target", 3.0), rbo.Parameter("price", 1.0)
    return rbo.Problem(minimize=price * area, subject_to=[rupture.beta >= target])


def least_area(target=3.0, strength=30.0):
    return (100 + 20 * target) / strength


def column(study, name):
    return [row[name] for row in study]


def without_times(study):
    return [{name: value for name, value in row.items() if name != "seconds"} for row in study]
