"""A result as a fragment of HTML, for notebooks."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from . import summary
from .markup import STYLE, Html, element, joined, table

if TYPE_CHECKING:
    from ..result import Result

_MOST_IN_NOTEBOOK = 20


def as_fragment(result: Result) -> str:
    checks = summary.brief_checks(result)
    passed = sum(check.passed for check in result.checks)
    details = element(
        "details",
        element(
            "summary", f"{passed} of {len(result.checks)} checks passed. {summary.effort(result)}"
        ),
        table(checks),
        table(summary.attempts(result).shortened(_MOST_IN_NOTEBOOK)),
    )
    tables = joined(map(table, summary.findings(result, _MOST_IN_NOTEBOOK)))
    body = status_banner(result, result.notes[:_MOST_IN_NOTEBOOK]), tables, details
    return element("div", element("style", Html(STYLE)), *body, kind="rbo")


def status_banner(result: Result, warnings: Sequence[str], is_doubted: bool = False) -> Html:
    """The status and the warnings. `is_doubted` says that sampling has not confirmed the result."""
    text, kind = summary.headline(result), "verdict"
    if result.status != "optimal":
        kind += " failed"
    elif is_doubted:
        text, kind = f"{text}, but the check by sampling has warnings", "verdict doubted"
    lines = [element("p", warning, kind="verdict warned") for warning in warnings]
    return joined([element("p", text, kind=kind), *lines])
