"""The building of CasADi functions from large formulas, in a way that can be stopped."""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

import casadi

from .checkpoint import checkpoint, wait_for

T = TypeVar("T")

_FEW_NODES = 2000  # even the dense Hessian of such a formula is built in a fraction of a second


def stoppable(build: Callable[[], T], formula: casadi.SX) -> T:
    """The result of `build`, which compiles something from the formula, such as its derivatives.

    CasADi cannot be stopped within one call, so a large build runs in a thread of its own. If the
    caller stops waiting, it runs to its end and is dropped. So it must change no shared object.
    """
    checkpoint()
    if casadi.n_nodes(formula) <= _FEW_NODES:
        return build()
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(build())
        except BaseException as error:
            future.set_exception(error)

    # A daemon, since Python would wait for any other thread before it exits.
    threading.Thread(target=run, name="rbo-build", daemon=True).start()
    return wait_for(future)


def jacobian_function(
    name: str, inputs: list[casadi.SX], formulas: casadi.SX, by: casadi.SX
) -> casadi.Function:
    """A function from the inputs to the sparse Jacobian of the formulas."""
    return stoppable(
        lambda: casadi.Function(name, inputs, [casadi.jacobian(formulas, by)]), formulas
    )


def hessian_function(
    name: str, inputs: list[casadi.SX], formula: casadi.SX, by: casadi.SX
) -> casadi.Function:
    """A function from the inputs to the sparse Hessian of one formula."""
    return stoppable(
        lambda: casadi.Function(name, inputs, casadi.hessian(formula, by)[:1]), formula
    )
