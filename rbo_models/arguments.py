"""Checks of plain arguments that several layers share."""

from __future__ import annotations

import numbers
import warnings
from collections.abc import Collection, Container
from typing import Any, NoReturn

import numpy as np

from .errors import ModelError


def whole_number(value: Any, what: str, low: int, high: float) -> int:
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_real and low <= value <= high and value % 1 == 0):
        raise ModelError(f"{what} must be a whole number from {low} to {high}, not {value!r}.")
    return int(value)


def as_flag(value: Any, keyword: str) -> bool:
    """The value, which must be True or False. Text such as "no" would otherwise count as true."""
    if not isinstance(value, bool | np.bool_):
        raise ModelError(f"{keyword}= must be True or False, not {value!r}.")
    return bool(value)


def warn_of_per_cent(given: Any, what: str, least: float) -> None:
    """Warn if a number or a parameter is `least` or more.

    It is valid, but was more likely meant as per cent.
    """
    value = getattr(given, "value", given)
    if isinstance(value, numbers.Real) and float(value) >= least:
        warnings.warn(
            f"{what} is {value:g}. If {value:g} % is meant, give {float(value) / 100:g}.",
            stacklevel=2,
        )


class HasMeasures:
    """An object such as a limit state, which users may write by mistake in the place of its index
    or probability.
    """

    name: str
    _measures = ".beta or .probability"

    def _refuse(self, other: Any) -> NoReturn:
        raise ModelError(f"'{self.name}' has no value of its own. Use its {self._measures}.")

    __le__ = __ge__ = __lt__ = __gt__ = __add__ = __radd__ = __mul__ = __rmul__ = _refuse


def one_of(value: Any, choices: Collection[str], refusal: str) -> str:
    """The value, which must be one of the choices.

    `refusal` begins the error message, as in "Sampling has no method".
    """
    if not isinstance(value, str) or value not in choices:
        *others, last = map(repr, choices)
        raise ModelError(f"{refusal} {value!r}. Use {', '.join(others)} or {last}.")
    return value


def numbered(name: str, taken: Container[str]) -> str:
    """The name, with a number behind it if that is needed to tell it from those `taken`."""
    unique, count = name, 1
    while unique in taken:
        count += 1
        unique = f"{name} ({count})"
    return unique
