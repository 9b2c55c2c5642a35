"""Where the solves of a study run: here, in local processes, or on a Dask cluster."""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
from collections.abc import Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from ..errors import ModelError
from .inputs import model_path

_PANEL = "Parallel work"
_CONNECTION_SECONDS = 10

Workers = Annotated[
    int | None,
    typer.Option(metavar="N", min=1, help="Solve in N local processes.", rich_help_panel=_PANEL),
]
Scheduler = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS", help="Solve on the Dask cluster at this address.", rich_help_panel=_PANEL
    ),
]


@contextmanager
def executor_for(
    workers: int | None, scheduler: str | None, targets: Iterable[str]
) -> Iterator[Any]:
    """The executor that the options ask for, or None. The targets must be loaded already."""
    if workers is not None and scheduler is not None:
        raise ModelError("Give either --workers or --scheduler. A cluster has its own workers.")
    if workers is None and scheduler is None:
        yield None
        return
    place = _cluster(scheduler) if scheduler is not None else _processes(workers)
    with _sent_as_code(targets), place as executor:
        yield executor


@contextmanager
def _processes(count: int | None) -> Iterator[ProcessPoolExecutor]:
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(
        min(count or 1, 4 * (os.cpu_count() or 1)),
        multiprocessing.get_context("spawn"),
        initializer=signal.signal,
        initargs=(signal.SIGINT, signal.SIG_IGN),
    )
    try:
        yield pool
    finally:
        # After Ctrl-C, the pool itself would wait for the solves that are running.
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        pool.shutdown(cancel_futures=True)


@contextmanager
def _cluster(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise ModelError("--scheduler needs Dask: pip install 'rbo-models[dask]'") from None
    try:
        if not address.strip():  # Dask would start a cluster of its own.
            raise ValueError("the address is empty")
        client = Client(address, timeout=_CONNECTION_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise ModelError(
            f"Cannot reach a Dask scheduler at '{address}': {error}. Give the address that the "
            "scheduler printed when it started, or use --workers N on this machine."
        ) from None
    with client:
        if not client.nthreads():
            print("The cluster has no workers yet. Waiting for one.", file=sys.stderr)
        yield client


@contextmanager
def _sent_as_code(targets: Iterable[str]) -> Iterator[None]:
    """Send the functions of a model file and of its neighbours as code, since a worker may lack the
    files.
    """
    import cloudpickle

    folders = {path.resolve().parent for path, _ in map(model_path, targets) if path}
    files = [(module, getattr(module, "__file__", None)) for module in list(sys.modules.values())]
    modules = {module for module, file in files if file and Path(file).parent in folders}
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
