"""A plan by SciPy's integration of the forward equations, with none of the library's code."""

import itertools
from types import SimpleNamespace

import numpy as np
from scipy.integrate import solve_ivp


def integrate(
    rates, start, edges, levels, *, benefit, loss, discount, inspection, repair_cost,
    detection=1.0, repair=None, ages=None,
):  # fmt: skip
    """`rates(t)` is a matrix and `benefit(t)` a row. With `ages`, the age at the start, `rates`
    takes the age, and what a repair brings to state 1 is a new cohort."""
    states = len(start)
    if repair is None:
        repair = np.zeros((states, states))
        repair[0] = 1
    masses, births = np.array([start], dtype=float), [-(ages or 0.0)]

    def slopes(t, y):
        mass = y[:-2].reshape(-1, states)
        change = np.array([rates(t - birth) @ row for birth, row in zip(births, mass, strict=True)])
        money = [np.sum(benefit(t) * mass[:, :-1]), loss * change[:, -1].sum()]
        return np.append(change, np.exp(-discount * t) * np.array(money))

    earned, outlays, found = [], [], []
    for index, span in enumerate(itertools.pairwise(edges)):
        y = solve_ivp(slopes, span, np.append(masses, [0, 0]), "LSODA", rtol=1e-11, atol=1e-14).y
        masses = y[:-2, -1].reshape(-1, states)
        earned.append(y[-2, -1] - y[-1, -1])
        found.append(masses.sum(axis=0))
        if index == len(levels):
            break
        treated = masses.copy()
        treated[:, :-1] *= detection * (np.arange(1, states) >= levels[index])
        treated[:, -1] = 0
        cost = inspection * masses[:, :-1].sum() + np.sum(repair_cost * treated[:, :-1])
        outlays.append(cost * np.exp(-discount * span[1]))
        after = treated @ repair.T
        masses = masses - treated + after
        if ages is not None:
            masses[:, 0] -= after[:, 0]
            masses = np.vstack([masses, after[:, 0].sum() * np.eye(states)[0]])
            births.append(span[1])
    margins = np.array(earned[1:]) - outlays
    return SimpleNamespace(
        gain=sum(earned) - sum(outlays), outlays=outlays, margins=margins, found=np.array(found)
    )
