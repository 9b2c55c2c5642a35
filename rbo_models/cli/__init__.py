"""The `rbo` command."""

from __future__ import annotations

from collections.abc import Sequence


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command, and exit with 0 (optimal), 1 (not solved) or 2 (wrong input)."""
    from .app import run

    run(arguments)
