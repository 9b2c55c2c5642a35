"""A result as one self-contained page."""

from __future__ import annotations

import os
import platform
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from typing import Any

from ..errors import ModelError
from ..files import check_writable, write_file
from ..problem.display import summary
from ..problem.display.html import status_banner
from ..problem.display.markup import STYLE, Html, bullets, element, joined, table
from ..problem.display.tables import Table
from ..problem.result import Result
from ..problem.sampling_check.audit import Audit

_MOST_DESIGN_POINTS = 50
_PAGE_STYLE = """
body { max-width: 54em; margin: 2em auto; padding: 0 1em; color: #222; background: #fff; }
h1 { font-size: 1.6em; margin-bottom: .2em; overflow-wrap: anywhere; }
h2 { font-size: 1.25em; margin-top: 1.8em; border-bottom: 1px solid #bbb; break-after: avoid; }
nav a { margin-right: 1em; color: #0072b2; display: inline-block; }
figure { margin: 1.5em 0; break-inside: avoid; }
img { max-width: 100%; }
.side-by-side { display: flex; flex-wrap: wrap; column-gap: 3em; }
tr { break-inside: avoid; }
@media print { nav { display: none; } body { margin: 0; font-size: 10pt; } }
"""
_HEAD = Html(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    '<meta http-equiv="Content-Security-Policy" '
    "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">"
)


def write_report(
    result: Result,
    path: str | os.PathLike[str],
    *,
    title: str = "Reliability-based optimization",
    check: Audit | None = None,
    about: Mapping[str, Any] | None = None,
) -> None:
    """Write one HTML page with the model, the optimum, what was verified, and pictures.

    `check` is what `result.check()` returns. `about` adds facts, such as a project's name.
    """
    if not isinstance(result, Result):
        raise ModelError(f"A report is written of the result of a solve, not of {result!r}.")
    if check is not None and not isinstance(check, Audit):
        raise ModelError(f"check= takes what result.check() returns, not {check!r}.")
    if not isinstance(about, Mapping | None):
        raise ModelError(f"about= takes facts by name, as in {{'drawing': 'S-1'}}, not {about!r}.")
    check_writable(path)
    sections = dict(_sections(result, check, about or {}))
    links = [element("a", name, href=f"#{name.lower()}") for name in sections]
    warnings = [*check.warnings, *result.notes, *check.notes] if check else result.notes
    top = status_banner(result, warnings, is_doubted=check is not None and not check.passed)
    body = [element("h1", title), top, element("nav", *links)]
    for name, pieces in sections.items():
        body += [element("h2", name, id=name.lower()), *pieces]
    head = element(
        "head", _HEAD, element("title", title), element("style", Html(STYLE + _PAGE_STYLE))
    )
    page = element("html", head, element("body", joined(body), kind="rbo"), lang="en")
    write_file(path, f"<!DOCTYPE html>\n{page}\n")


def _sections(
    result: Result, check: Audit | None, about: Mapping[str, Any]
) -> Iterator[tuple[str, list[Html]]]:
    from .assumptions import assumptions
    from .figures import figures
    from .model import ModelDescription

    model = ModelDescription(result)
    yield "Result", [table(own) for own in summary.findings(result)]
    yield "Model", [table(own) for own in model.tables()]
    yield "Assumptions", [bullets(assumptions(model))]
    verification = [summary.checks(result), summary.attempts(result)]
    if check:
        verification.insert(0, summary.sampling(check))
    verified = [table(own) for own in verification]
    if points := model.design_points():
        shown = map(table, points[:_MOST_DESIGN_POINTS])
        verified.append(element("div", joined(shown), kind="side-by-side"))
        note = "A design point is the likeliest way to fail. Put its values into g to get zero."
        if len(points) > _MOST_DESIGN_POINTS:
            note += f" Shown are the {_MOST_DESIGN_POINTS} of {len(points)} with the least beta."
        verified.append(element("p", note, kind="aside"))
    if not check and model.variables:
        note = "The probabilities were not checked by sampling. 'rbo solve --check' does that."
        verified.insert(0, element("p", note))
    yield "Verification", verified
    if pictures := figures(model):
        yield "Pictures", pictures
    yield "Versions", [table(_versions(about))]


def _versions(about: Mapping[str, Any]) -> Table:
    from importlib import metadata

    from .. import __version__

    rows = [
        *about.items(),
        ("written", datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC")),
        ("rbo-models", __version__),
        *((name, metadata.version(name)) for name in ("CasADi", "NumPy", "SciPy")),
        ("Python", f"{platform.python_version()} on {platform.system()} {platform.machine()}"),
    ]
    return Table("This report", [], rows)
