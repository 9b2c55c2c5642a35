"""The examples of Higuchi (2008), chapter 5, and their recomputed values."""

import json
import math
from pathlib import Path

import numpy as np

import rbo_models as rbo

DATA = json.loads((Path(__file__).parents[1] / "data" / "maintenance-plans.json").read_text())
MEDIANS = (24.18, 42.44, 60, 68, 71.32)
SIGMA = math.sqrt(math.log(1.04))


def label(column):
    discount = f"-{column['discount']}" if "discount" in column else ""
    return f"{column['table']}-{column['interventions']}{discount}"


def stepwise(rates):
    """The rate matrix of a chain that leaves each state for the next."""
    rates = np.append(rates, 0)
    return np.diag(rates[:-1], -1) - np.diag(rates)


def lognormal(median, sigma=SIGMA):
    mean = median * math.exp(sigma**2 / 2)
    return rbo.Lifetime.lognormal(mean=mean, std=mean * math.sqrt(math.expm1(sigma**2)))


def chain(table):
    if table in ("5.9", "5.10", "5.11", "5.12"):
        return rbo.Deterioration.from_lifetimes(map(lognormal, MEDIANS))
    if table == "5.6":
        return rbo.Deterioration(stepwise(1e-4 * np.arange(1, 21)), intensity=rbo.time**2)
    return rbo.Deterioration(stepwise([0.2] * 20))


def plan(table, interventions, deterioration=None, **changes):
    deterioration = deterioration or chain(table)
    size, fading = deterioration.states - 1, rbo.exp(-0.015 * rbo.time)
    wear = [(size + 1 - state) / size for state in range(1, size + 1)]
    worn = [fading * share for share in wear]
    chosen = interventions if table == "5.8" else 0
    own = {
        "5.3": {"lifetime": 167.1},
        "5.4": {"benefit": [0.8 * share for share in wear]},
        "5.5": {"benefit": fading},
        "5.7": {"quality": 5, "repair": 0.97},
        "5.8": {
            "benefit": worn,
            "quality": [rbo.Design(f"quality{j}", 0, 10) for j in range(chosen)],
            "inspection_cost": lambda quality: (1 + quality) / 3,
            "repair": 0.97,
        },
        "5.10": {"benefit": wear},
        "5.11": {"benefit": worn},
        "5.12": {"benefit": worn},
    }
    common = {
        "cost": 10,
        "benefit": 0.7,
        "loss": 2000,
        "discount": 0.03,
        "inspection_cost": 2,
        "repair_cost": lambda state: 10 / (size + 2 - state),
    }
    settings = common | own.get(table, {}) | changes
    return rbo.Plan(deterioration, interventions=interventions, **settings)


def column_plan(column, **changes):
    discount = column.get("discount", 0.03)
    return plan(column["table"], column["interventions"], discount=discount, **changes)
