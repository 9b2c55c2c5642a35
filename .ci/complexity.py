"""Fails if a function in the given folders has a cyclomatic complexity above 15."""

import sys
from pathlib import Path

from radon.complexity import add_inner_blocks, cc_visit
from radon.visitors import Function

MOST = 15

too_complex = [
    f"{file}:{block.lineno}: {block.name} has a complexity of {block.complexity}. Split it."
    for folder in sys.argv[1:]
    for file in sorted(Path(folder).rglob("*.py"))
    for block in add_inner_blocks(cc_visit(file.read_text("utf-8")))
    if isinstance(block, Function) and block.complexity > MOST
]
sys.exit("\n".join(too_complex) or None)
