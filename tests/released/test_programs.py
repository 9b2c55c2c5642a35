"""A program that was written against a release keeps working.

The records in the folders beside this file come from the releases themselves, and are never edited.
The JSON keys and the exported names of each case are checked in tests/cases.
"""

import json
import sys
import types
from pathlib import Path

import interface
import pytest

from rbo_models.cli import main

POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
TODAY = {page.stem: interface.examples(page) for page in interface.pages(Path(__file__).parents[2])}
# What today's manual still shows word for word is run by test_docs.py.
CHANGED_EXAMPLES = [
    file
    for file in sorted(interface.RELEASED.glob("*/manual/*.txt"))
    if not TODAY.get(file.stem, "").startswith(file.read_text("utf-8"))
]


def is_kept(released, today):
    """A default list, such as the solvers that are compared, may grow at its end."""
    old, new = released[2], today[2]
    has_grown = old and new and old.endswith("')") and new.startswith(f"{old[:-1]}, ")
    return released[:2] == today[:2] and (old == new or has_grown)


def broken_calls(released, today):
    """The ways in which a call that fitted the released parameters no longer fits."""
    kept = [x for x in released if any(is_kept(x, own) for own in today)]
    faults = [f"{x[0]} is gone or has changed" for x in released if x not in kept]
    old, new = ([x[0] for x in own if x[1] in POSITIONAL] for own in (released, today))
    if new[: len(old)] != old:
        faults.append("the positional parameters have moved")
    known = [name for name, _, _ in released]
    added = [x for x in today if x[0] not in known and not x[1].startswith("VAR_")]
    return faults + [f"{name} is new and required" for name, _, default in added if default is None]


def test_every_released_name_takes_the_released_arguments():
    faults = {}
    for name, released in interface.recorded("signatures"):
        today = interface.parameters(name)
        # A result is made by a solve, and never by a program.
        if released is not None and name != "Result":
            faults[name] = broken_calls(released, today or [])
    assert len(faults) > 100
    assert {name: own for name, own in faults.items() if own} == {}


@pytest.mark.parametrize(
    "today",
    [
        [["a", "POSITIONAL_OR_KEYWORD", None]],
        [["b", "POSITIONAL_OR_KEYWORD", "1"], ["a", "POSITIONAL_OR_KEYWORD", None]],
        [["a", "POSITIONAL_OR_KEYWORD", None], ["b", "POSITIONAL_OR_KEYWORD", "2"]],
        [["a", "POSITIONAL_OR_KEYWORD", None], ["b", "KEYWORD_ONLY", "1"]],
    ],
    ids=["removed", "swapped", "other default", "keyword only"],
)
def test_the_comparison_of_signatures_sees_a_break(today):
    released = [["a", "POSITIONAL_OR_KEYWORD", None], ["b", "POSITIONAL_OR_KEYWORD", "1"]]
    assert broken_calls(released, today)
    assert not broken_calls(released, [*released, ["c", "KEYWORD_ONLY", "None"]])
    assert broken_calls(released, [*released, ["c", "KEYWORD_ONLY", None]])


def test_objects_keep_their_released_attributes():
    today = interface.objects()
    lost = {kind: set(x) - set(dir(today[kind])) for kind, x in interface.recorded("attributes")}
    assert {kind: names for kind, names in lost.items() if names} == {}


@pytest.mark.parametrize(("command", "released"), interface.recorded("flags"))
def test_a_command_keeps_its_released_flags(command, released):
    assert set(released) <= set(interface.flags()[command])


@pytest.mark.parametrize(("command", "released"), interface.recorded("command-keys"))
def test_a_command_prints_its_released_json_keys(command, released, capfd):
    with pytest.raises(SystemExit):
        main(command.split())
    assert set(released) - interface.key_paths(json.loads(capfd.readouterr().out)) == set()


@pytest.mark.parametrize("file", CHANGED_EXAMPLES, ids=lambda file: file.stem)
def test_the_examples_of_a_released_manual_run(file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    module = types.ModuleType("released_page")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    exec(compile(file.read_text("utf-8"), str(file), "exec"), vars(module))
