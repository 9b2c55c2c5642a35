"""The stationary cases as text, for tools that do not take our expressions."""

import json
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

Numbers = Mapping[str, Any]


@dataclass(frozen=True)
class Statement:
    """`random` gives family, mean and deviation; a mean or a deviation may be a formula.

    `values` takes the designs and the indices by name. It gives the objective, which is made
    least, and then margins that must not be negative.
    """

    bounds: Mapping[str, Sequence[float]]
    random: Mapping[str, Sequence[Any]]
    limit_states: Mapping[str, str]
    values: Callable[[Numbers, Numbers], Sequence[Any]]
    correlations: Sequence[Sequence[Any]] = field(default_factory=list)

    def variables_of(self, name: str) -> list[str]:
        words = set(re.findall(r"\w+", self.limit_states[name]))
        return [variable for variable in self.random if variable in words]


def number(formula: Any, names: Numbers) -> Any:
    return eval(formula, {}, dict(names)) if isinstance(formula, str) else formula


def _tail(beta: float) -> float:
    return math.erfc(beta / math.sqrt(2)) / 2


def _published(name: str) -> Statement:
    file = Path(__file__).parent.parent / "tests" / "data" / "design-benchmarks.json"
    record = json.loads(file.read_text("utf-8"))["problems"][name]
    texts, objective = record["limit_states"], compile(record["minimize"], name, "eval")
    for word, text in record.get("definitions", {}).items():
        texts = {key: re.sub(rf"\b{word}\b", f"({text})", g) for key, g in texts.items()}

    def values(design: Numbers, betas: Numbers) -> list[float]:
        return [eval(objective, {}, design), *(x - record["target_beta"] for x in betas.values())]

    bounds = {key: row[:2] for key, row in record["design"].items()}
    return Statement(bounds, record["random"], texts, values, record.get("correlation", []))


def _beam(design: Numbers, betas: Numbers) -> list[float]:
    area, steel = design["b"] * design["d"], design["a"]
    cost = 5 * (800 * area + 2000 * steel) + 50_000 * _tail(betas["g"])
    return [-betas["g"], 1 - cost / 145, 1 - steel / (0.05 * area), area / 0.01 - 1]


def _column(design: Numbers, betas: Numbers) -> list[float]:
    return [-betas["g"], 1 - (design["b"] * design["d"] + 5 * design["h"]) / 4000]


MECHANISMS = {
    "g1": "M2 + 2*M3 + M4 - 10*left",
    "g2": "M6 + 2*M7 + M8 - 10*right",
    "g3": "M1 + M2 + M5 + M8 + M9 + M10 - 20*wind",
    "g4": "M2 + 2*M3 + M4 + M6 + 2*M7 + M8 - 10*left - 10*right",
    "g5": "M1 + M2 + M5 + M6 + 2*M7 + 2*M8 + M9 + M10 - 20*wind - 10*right",
    "g6": "M1 + M2 + M4 + 2*M7 + 2*M8 + M9 + M10 - 20*wind - 10*right",
    "g7": "M1 + 2*M3 + M4 + M5 + M8 + M9 + M10 - 20*wind - 10*left",
    "g8": "M1 + 2*M3 + 2*M4 + 2*M7 + 2*M8 + M9 + M10 - 20*wind - 10*left - 10*right",
}


def frame_cost(
    design: Numbers, betas: Numbers, tail: Callable[..., Any] = _tail, exp: Any = math.exp
) -> list[Any]:
    rate = 0.0
    for name, g in MECHANISMS.items():
        rate += 0.5 * (("left" in g) + ("right" in g)) * tail(betas[name])
        rate += ("wind" in g) * math.sqrt(2) * exp(-(betas[name] ** 2) / 2) / (2 * math.pi)
    cost = design["columns"] + 2 * design["beams"]
    return [cost + (cost + 900) * rate / 0.02]


_MEMBERS = {f"M{i}": "beams" if i in (3, 4, 6, 7) else "columns" for i in range(1, 11)}
_LOAD, _EULER = "(P1 + P2 + P3)", f"({math.pi**2 / (2 * 7500**2):.17f}*E*B*D*H**2)"

STATEMENTS = {
    "two-bay-frame": Statement(
        {"columns": (5, 80), "beams": (5, 80)},
        {name: ("lognormal", mean, f"0.1*{mean}") for name, mean in _MEMBERS.items()}
        | {"wind": ("normal", 2, 0.6), "left": ("normal", 4, 1.2), "right": ("normal", 6, 1.8)},
        MECHANISMS,
        frame_cost,
    ),
    "rc-beam": Statement(
        {"b": (0.15, 0.5), "d": (0.15, 0.5), "a": (1e-4, 1e-2)},
        {
            "Y": ("normal", 360, 36),
            "C": ("lognormal", 40, 6),
            "M": ("gumbel", 0.05, 0.003),
            "K": ("uniform", 0.5835, 0.167 / math.sqrt(12)),
        },
        {"g": "a*Y*d*(1 - K*a*Y/(b*d*C)) - M"},
        _beam,
    ),
    "steel-column": Statement(
        {"b": (200, 400), "d": (10, 30), "h": (100, 500)},
        {
            "B": ("lognormal", "b", 3),
            "D": ("lognormal", "d", 2),
            "H": ("lognormal", "h", 5),
            "Y": ("lognormal", 400, 35),
            "E": ("weibull", 21_000, 4200),
            "F": ("normal", 30, 10),
            "P1": ("normal", 5e5, 5e4),
            "P2": ("gumbel", 6e5, 9e4),
            "P3": ("gumbel", 6e5, 9e4),
        },
        {"g": f"Y - {_LOAD}*(1/(2*B*D) + F/(B*D*H)*{_EULER}/({_EULER} - {_LOAD}))"},
        _column,
    ),
    "youn-choi": _published("youn_choi_normal"),
    "short-column": _published("short_column"),
    "cantilever": _published("cantilever"),
    "speed-reducer": _published("speed_reducer"),
    "side-impact": _published("side_impact"),
}
