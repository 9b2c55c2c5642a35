"""Benchmark cases, one to a file. They are also the examples."""

from __future__ import annotations

import importlib
import pkgutil
from collections.abc import Callable
from types import ModuleType
from typing import TYPE_CHECKING, Any

from rbo_models import ModelError

from .record import Case
from .settings import configured, keywords_of, suggestion

if TYPE_CHECKING:
    from rbo_models import Problem

__all__ = ["Case", "builder", "defaults", "describe", "load", "names"]

_NOT_CASES = {"record", "settings"}


def names() -> list[str]:
    """The names of all cases, in alphabetical order."""
    modules = {module.name for module in pkgutil.iter_modules(__path__)} - _NOT_CASES
    return sorted(name.replace("_", "-") for name in modules if not name.startswith("_"))


def describe(name: str) -> Case:
    """A case's title, source, printed result and reference objective."""
    return _module(name).CASE


def load(name: str, /, **settings: Any) -> Problem:
    """A new problem of the case. `settings` change its options and parameters."""
    return configured(builder(name), settings, f"case '{name}'")


def defaults(name: str) -> dict[str, Any]:
    """The settings that `load` takes, with their default values."""
    parameters = {key: parameter.value for key, parameter in load(name).parameters.items()}
    return keywords_of(builder(name)) | parameters


def builder(name: str) -> Callable[..., Problem]:
    """The function that builds the case, for a sweep over one of its keywords."""
    return _module(name).problem


def _module(name: str) -> ModuleType:
    known = names()
    if not isinstance(name, str) or name.replace("_", "-") not in known:
        raise ModelError(
            f"There is no case named {name!r}.{suggestion(str(name), known)} "
            f"The cases are: {', '.join(known)}."
        )
    return importlib.import_module(f"{__name__}.{name.replace('-', '_')}")
