"""Pieces of HTML. All text passes through `element`, which escapes it."""

from __future__ import annotations

from collections.abc import Iterable
from html import escape

from .tables import Table, cell

_LONG = 40  # in letters, since a formula may have no space at which to break
# Colours come from the page around, so that a notebook's dark theme keeps the tables readable.
STYLE = """
.rbo { font-family: system-ui, sans-serif; line-height: 1.45; }
.rbo .verdict { margin: .6em 0; padding: .5em .8em; font-weight: 600; overflow-wrap: anywhere;
  border-left: 4px solid #009e73; background: #009e7318; }
.rbo .verdict.failed { border-color: #d55e00; background: #d55e0018; }
.rbo .verdict.doubted, .rbo .verdict.warned { border-color: #e69f00; background: #e69f0020; }
.rbo .verdict.warned { font-weight: 400; }
.rbo .table { overflow-x: auto; margin: 1em 0; }
.rbo .title { font-weight: 600; margin: 0 0 .2em; }
.rbo .aside { opacity: .72; font-size: .88em; margin: .3em 0; }
.rbo .table table { border-collapse: collapse; margin: 0; table-layout: auto;
  color: inherit; }
.rbo .table th, .rbo .table td { padding: .22em 1.1em .22em .3em; text-align: left;
  vertical-align: top; border-bottom: 1px solid #8884; overflow-wrap: break-word; max-width: 44em; }
.rbo .table th { font-weight: 500; opacity: .72; }
.rbo .table .number { text-align: right; font-variant-numeric: tabular-nums; }
.rbo .table td.number { white-space: nowrap; }
.rbo .table .long { overflow-wrap: anywhere; min-width: 12em; }
.rbo summary { cursor: pointer; }
"""


class Html(str):
    """Text that is markup already."""


def element(tag: str, *content: object, **attributes: str) -> Html:
    """`kind` stands for the attribute `class`."""
    written = "".join(
        f' {"class" if name == "kind" else name}="{escape(value)}"'
        for name, value in attributes.items()
        if value
    )
    inner = "".join(x if isinstance(x, Html) else escape(cell(x)) for x in content)
    return Html(f"<{tag}{written}>" + ("" if tag == "img" else f"{inner}</{tag}>"))


def joined(pieces: Iterable[Html]) -> Html:
    return Html("\n".join(pieces))


def bullets(lines: Iterable[str]) -> Html:
    return element("ul", joined(element("li", line) for line in lines))


def table(table: Table) -> Html:
    if not table.rows:
        return Html()
    kinds = ["number" * numeric for numeric in table.numeric_columns()]

    def row(tag: str, cells: Iterable[str]) -> Html:
        pairs = zip(cells, kinds, strict=True)
        marked = [(text, "long" if len(text) > _LONG else kind) for text, kind in pairs]
        return element("tr", *(element(tag, text, kind=kind) for text, kind in marked))

    head = element("thead", row("th", table.header)) if table.header else Html()
    body = element("tbody", joined(row("td", cells) for cells in table.cells()))
    caption = element("p", table.caption, kind="aside") if table.caption else Html()
    title = element("p", table.title, kind="title")
    return element("div", title, element("table", head, body), caption, kind="table")
