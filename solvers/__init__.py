"""Solvers for nonlinear programs. They know nothing of reliability."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from importlib import import_module
from importlib.util import find_spec

from .nlp import Nlp, Settings, Solution, SolverSetupError

__all__ = ["NAMES", "SolverSetupError", "require", "solve"]

NAMES = ("ipopt", "joint5", "slsqp", "cyipopt")
"""Each is a module of this package. Any solver of Pyomo's is also known, as `pyomo:NAME`."""

_PYOMO = "pyomo:"
_INSTALL_CYIPOPT = (
    "the solver 'cyipopt' is not installed. Install IPOPT's library (on Debian: apt-get install "
    "coinor-libipopt-dev pkg-config liblapack-dev libblas-dev), then pip install "
    "'rbo-models[cyipopt]'. The solver 'ipopt' needs no installation."
)


def solve(name: str, nlp: Nlp, settings: Settings | None = None) -> Solution:
    """Run one solver. A failure to converge is a status of the solution, not an error."""
    return _find(name)(nlp, settings or Settings())


def require(name: str) -> None:
    """Raise `SolverSetupError` unless the solver is known and installed."""
    _find(name)


def _find(name: str) -> Callable[[Nlp, Settings], Solution]:
    if isinstance(name, str) and name.startswith(_PYOMO):
        bridge = import_module(".pyomo_bridge", __name__)
        return partial(bridge.solve, bridge.installed(name.removeprefix(_PYOMO)))
    if name not in NAMES:
        raise SolverSetupError(
            f"unknown solver {name!r}. Choose one of {', '.join(NAMES)}, or pyomo:NAME."
        )
    if name == "cyipopt" and find_spec("cyipopt") is None:
        raise SolverSetupError(_INSTALL_CYIPOPT)
    return import_module(f".{name}", __name__).solve
