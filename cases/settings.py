"""Settings by name, which reach the keywords of a model's function and its parameters."""

from __future__ import annotations

import ast
import difflib
import inspect
import math
import numbers
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import rbo_models as rbo

_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def configured(
    model: rbo.Problem | Callable[..., Any], settings: Mapping[str, Any], owner: str
) -> rbo.Problem:
    """The problem, or the one that the function returns, with the settings applied.

    Text is read as the kind of value that it replaces. `owner` names the model in errors.
    """
    keywords: dict[str, Any] = {}
    problem = model
    if not isinstance(model, rbo.Problem):
        keywords = keywords_of(model)
        problem = model(**_arguments(keywords, settings, owner))
    if not isinstance(problem, rbo.Problem):
        raise rbo.ModelError(
            f"The function 'problem' of {owner} must return a Problem, not {problem!r}."
        )
    for name, value in settings.items():
        if name in keywords:
            continue
        if name not in problem.parameters:
            raise rbo.ModelError(_unknown(name, [*keywords, *problem.parameters], problem, owner))
        parameter = problem.parameters[name]
        default, parameter.value = parameter.value, _like(0.0, value, name)
        if 0 < default < 1 <= parameter.value and 30 <= parameter.value / default <= 300:
            warnings.warn(
                f"Setting '{name}' is {parameter.value:g} in place of {default:g}. If per cent "
                f"are meant, give {parameter.value / 100:g}.",
                stacklevel=2,
            )
    return problem


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence, with a leading space, that offers the nearest known name; or nothing."""
    close = difflib.get_close_matches(name, list(known), n=1)
    return f" Did you mean '{close[0]}'?" if close else ""


def literal(text: str) -> Any:
    """The number, truth value or other Python literal that the text spells; else the text."""
    text = text.strip()
    for read in (int, float, ast.literal_eval):
        try:
            return read(text)
        except (ValueError, SyntaxError):
            continue
    return {"true": True, "false": False}.get(text.lower(), text)


def keywords_of(function: Callable[..., Any]) -> dict[str, Any]:
    return {
        name: argument.default
        for name, argument in inspect.signature(function).parameters.items()
        if argument.kind in (argument.POSITIONAL_OR_KEYWORD, argument.KEYWORD_ONLY)
    }


def _arguments(
    keywords: Mapping[str, Any], settings: Mapping[str, Any], owner: str
) -> dict[str, Any]:
    for name, default in keywords.items():
        if default is inspect.Parameter.empty and name not in settings:
            raise rbo.ModelError(
                f"The function 'problem' of {owner} needs a value for '{name}'. "
                f"Give it a default, or set it, as in --set {name}=1."
            )
    return {
        name: _like(default, settings[name], name)
        for name, default in keywords.items()
        if name in settings
    }


def _like(default: Any, value: Any, name: str) -> Any:
    if not isinstance(value, str) or isinstance(default, str):
        return value
    read = literal(value)
    if isinstance(default, bool):
        truth = bool(read) if read in (0, 1) else _TRUTH.get(value.strip().lower())
        if truth is None:
            raise rbo.ModelError(f"Setting '{name}' must be true or false, not {value!r}.")
        return truth
    is_number = isinstance(read, int | float) and not isinstance(read, bool)
    if isinstance(default, numbers.Real) and (not is_number or math.isnan(read)):
        hint = " Write decimals with a point, and no separator of thousands." * ("," in value)
        raise rbo.ModelError(f"Setting '{name}' must be a number, not {value!r}.{hint}")
    return read


def _unknown(name: str, known: list[str], problem: rbo.Problem, owner: str) -> str:
    choices = f"It has: {', '.join(dict.fromkeys(known))}." if known else "It has none."
    hint = suggestion(name, known)
    if name in problem.designs:
        hint = " That is a design variable, which the optimizer chooses."
    return f"There is no setting '{name}' in {owner}.{hint} {choices}"
