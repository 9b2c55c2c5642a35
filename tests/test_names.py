"""A search for the name of a class finds one class."""

import ast
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parent.parent


def test_no_two_classes_share_a_name():
    files = [file for folder in ("rbo_models", "solvers") for file in (ROOT / folder).rglob("*.py")]
    nodes = [node for file in files for node in ast.parse(file.read_text("utf-8")).body]
    names = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert names["LimitState"] == 1
    assert [name for name, count in names.items() if count > 1] == []
