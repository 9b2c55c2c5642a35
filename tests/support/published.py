"""The published benchmark problems of tests/data, built with the public API."""

import json
import math
from pathlib import Path

import rbo_models as rbo

DATA = Path(__file__).parents[1] / "data"


def _read(name):
    return json.loads((DATA / name).read_text("utf-8"))["problems"]


RELIABILITY = _read("reliability-benchmarks.json")
DESIGN = _read("design-benchmarks.json")

_FUNCTIONS = {"sqrt": rbo.sqrt, "min": rbo.minimum, "max": rbo.maximum, "pi": math.pi}


def _formula(text, names):
    return eval(str(text), _FUNCTIONS | names)


def variables(record):
    """The designs, random variables and definitions of a record, by name."""
    names = {name: rbo.Design(name, *row) for name, row in record.get("design", {}).items()}
    for name, (distribution, mean, std) in record["random"].items():
        kind = getattr(rbo, distribution.title())
        names[name] = kind(name, mean=_formula(mean, names), std=std)
    for first, second, rho in record.get("correlation", []):
        pair = [names[first], names[second]]
        names[first], names[second] = rbo.correlated(pair, [[1, rho], [rho, 1]])
    for name, text in record.get("definitions", {}).items():
        names[name] = _formula(text, names)
    return names


def limit_state(name):
    record = RELIABILITY[name]
    return rbo.LimitState(name, _formula(record["g"], variables(record)))


def design_model(name):
    """The objective of a design problem, and its limit states by name."""
    record = DESIGN[name]
    names = variables(record)
    limit_states = {
        label: rbo.LimitState(label, _formula(g, names))
        for label, g in record["limit_states"].items()
    }
    return _formula(record["minimize"], names), limit_states


def design_problem(name):
    objective, limit_states = design_model(name)
    target = DESIGN[name]["target_beta"]
    return rbo.Problem(
        minimize=objective, subject_to=[mode.beta >= target for mode in limit_states.values()]
    )
