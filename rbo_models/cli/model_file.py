"""Running a user's model file, and saying briefly where it went wrong."""

from __future__ import annotations

import codecs
import importlib.util
import io
import linecache
import sys
import tokenize
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from .. import Problem
from ..errors import ModelError, SolveError

_WIDE_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class FileError(ModelError):
    """An error whose message already gives its place in the user's file."""


def run_file(path: Path) -> ModuleType:
    """Run the file as a module, so that its `if __name__ == "__main__"` block is left out."""
    source = _read(path)
    location = str(path.resolve())
    # Messages quote lines from here, since Python itself cannot read every encoding that we do.
    linecache.cache[location] = (len(source), None, source.splitlines(keepends=True), location)
    module = ModuleType(_module_name(path))
    module.__file__ = location
    sys.modules[module.__name__] = module
    exec(compile(source, location, "exec", dont_inherit=True), vars(module))
    return module


def find_model(module: ModuleType, path: Path, name: str | None) -> Problem | Callable[..., Any]:
    """What the file calls `name`; by default `problem`, or else its only Problem."""
    names = vars(module)
    problems = {key: value for key, value in names.items() if isinstance(value, Problem)}
    model = names.get(name or "problem")
    if isinstance(model, Problem) or callable(model):
        return model
    if name:
        raise ModelError(f"{path} has no Problem or function named '{name}'.")
    if len(set(map(id, problems.values()))) == 1:
        return next(iter(problems.values()))
    if problems:
        raise ModelError(
            f"{path} has several problems: {', '.join(problems)}. "
            f"Choose one, as in {path}:{next(iter(problems))}, or name it 'problem'."
        )
    raise ModelError(
        f"{path} defines no problem. Write 'problem = rbo.Problem(...)' at its top level, "
        "or a function 'problem' that returns one."
    )


@contextmanager
def as_script(path: Path) -> Iterator[None]:
    """Let the file import its neighbours, and hide the command's arguments from it."""
    folder, arguments = str(path.resolve().parent), sys.argv
    sys.argv = [str(path)]
    sys.path.insert(0, folder)
    try:
        yield
    finally:
        sys.argv = arguments
        # The folder goes to the end of the path, so that no file in it shadows a library that is
        # imported later.
        if folder in sys.path:
            sys.path.remove(folder)
        if folder not in sys.path:
            sys.path.append(folder)


@contextmanager
def located_errors(path: Path) -> Iterator[None]:
    """Turn any error that passed through the file into a ModelError with its line."""
    try:
        yield
    except FileError:
        raise
    except (Exception, SystemExit) as error:
        place = _place(error, path)
        if place is None:
            raise
        raise FileError(f"{place}\n{_explanation(error)}") from error


def _read(path: Path) -> str:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise ModelError(f"Cannot read the model file {path}: {error.strerror}.") from None
    encoding = next((name for mark, name in _WIDE_MARKS.items() if data.startswith(mark)), None)
    try:
        text = data.decode(encoding or _declared_encoding(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ModelError(
            f"{path}, line {line}: the text is not {error.encoding.upper()}. Save the file as "
            "UTF-8, or name its encoding in the first line, as in '# coding: cp1252'."
        ) from None
    if "\0" in text:
        raise ModelError(f"{path} is not Python text. Save the model as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _declared_encoding(data: bytes) -> str:
    try:
        return tokenize.detect_encoding(io.BytesIO(data).readline)[0]
    except SyntaxError:
        return "utf-8"


def _module_name(path: Path) -> str:
    """The file's own name where that is free: worker processes can then import its functions."""
    name = path.stem
    if name.isidentifier() and name != "__main__":
        known = sys.modules.get(name)
        spec = None if known else importlib.util.find_spec(name)
        origin = getattr(known, "__file__", None) if known else spec and spec.origin
        if origin and Path(origin).resolve() == path.resolve():
            return name
    return "_rbo_model"


def _place(error: BaseException, path: Path) -> str | None:
    """The innermost line of the user's code on the way to the error, or to its cause."""
    location = path.resolve()
    lines = [(x.filename, x.lineno or 0) for x in traceback.extract_tb(error.__traceback__)]
    if isinstance(error, SyntaxError) and error.filename:
        lines.append((error.filename, error.lineno or 0))
    if not any(Path(file) == location for file, _ in lines):
        return _place(error.__cause__, path) if error.__cause__ else None
    file, number = [line for line in lines if Path(line[0]).parent == location.parent][-1]
    code = linecache.getline(file, number).strip()
    return f"{path.with_name(Path(file).name)}, line {number}:\n    {code[:200]}"


def _explanation(error: BaseException) -> str:
    guard = "Put that under 'if __name__ == \"__main__\":'."
    if isinstance(error, SystemExit):
        return f"The file exits the program. {guard}"
    if isinstance(error, SolveError):
        return f"The file solves a problem itself, and that failed. {guard}\n{error}"
    message = error.msg if isinstance(error, SyntaxError) else str(error)
    if not isinstance(error, ModelError):
        message = f"{type(error).__name__}: {message}"
    return "\n".join([message, *getattr(error, "__notes__", [])])
