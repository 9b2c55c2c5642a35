"""The manual's examples run, and its links lead somewhere."""

import inspect
import re
import sys
import types
from operator import attrgetter
from pathlib import Path

import pytest

import rbo_models as rbo

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
CASES = ROOT / "docs" / "cases.md"
BLOCK = re.compile(r"^```python\n(.*?)^```$", re.DOTALL | re.MULTILINE)
FENCED = re.compile(r"^```.*?^```$", re.DOTALL | re.MULTILINE)
LINK = re.compile(r"\]\((?!https?:)([^)#\s]*)(?:#([^)\s]+))?\)")


def text_of(page):
    return page.read_text("utf-8")


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", FENCED.sub("", text_of(page)), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(text_of(page))], ids=lambda page: page.name
)
def test_examples_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    module = types.ModuleType("manual_page")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    text = text_of(page)
    for block in BLOCK.finditer(text):
        # Blank lines in front make a traceback give the line of the page.
        code = "\n" * text.count("\n", 0, block.start(1)) + block[1]
        exec(compile(code, str(page), "exec"), vars(module))
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in LINK.findall(FENCED.sub("", text_of(page))):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def api_entries():
    """The name and the arguments, if any, in the first cell of each row."""
    cells = re.findall(r"^\| (`.*?`) \|", text_of(ROOT / "docs" / "api.md"), re.MULTILINE)
    return dict(re.findall(r"`([\w.]+)(\(.*?\))?`", " ".join(cells)))


def signature_of(function):
    signature = inspect.signature(function)
    bare = [
        x.replace(annotation=x.empty) for x in signature.parameters.values() if x.name != "self"
    ]
    text = str(signature.replace(parameters=bare, return_annotation=signature.empty))
    return text.replace("'", '"')


def test_the_api_page_lists_every_public_name():
    inner = [f"{x}.{name}" for x in ("cases", "plots") for name in getattr(rbo, x).__all__]
    assert {*rbo.__all__, *inner} - {"cases", "plots"} - set(api_entries()) == set()


def test_the_api_page_has_the_true_signatures():
    written = {name: text for name, text in api_entries().items() if text}
    assert written == {name: signature_of(attrgetter(name)(rbo)) for name in written}
    assert [name for name in api_entries() if attrgetter(name)(rbo) is None] == []


def test_the_cases_page_has_every_case_with_its_reference():
    rows = re.findall(r"^\| `([a-z-]+)` \|.* (\S+) \| (\S+) \|$", text_of(CASES), re.MULTILINE)
    assert sorted(name for name, _, _ in rows) == rbo.cases.names()
    for name, reference, computed in rows:
        case = rbo.cases.describe(name)
        assert float(reference) == case.reference
        assert float(computed) == pytest.approx(case.reference, rel=case.tolerance)


def test_the_architecture_page_names_every_folder_and_no_missing_file():
    text, package = text_of(ROOT / "docs" / "architecture.md"), ROOT / "rbo_models"
    named = set(re.findall(r"`([a-z_0-9/]+(?:/|\.py))`", text))
    folders = {
        f"{x.parent.relative_to(package).as_posix()}/" for x in package.glob("*/**/__init__.py")
    }
    assert folders - named == set()
    assert [x for x in named if not ((package / x).exists() or (ROOT / x).exists())] == []
