"""The file that keeps every run of a black box.

It has one line of JSON for the black box, and then one for each run. A line is appended with a
single write, so several processes can share the file. A line that was cut off is no valid JSON, and
is skipped.
"""

from __future__ import annotations

import json
import os
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ....errors import ModelError
from ....files import as_path, check_writable
from .signature import Signature

FORMAT = 1
_KIND = "rbo-models runs"
_LONGEST_HEADER = 10_000_000
_SECONDS_BETWEEN_SYNCS = 1.0


class RunResult(NamedTuple):
    """What one call has given at the point `x`."""

    x: np.ndarray
    values: np.ndarray | None = None
    jacobian: np.ndarray | None = None


class RunRecord:
    def __init__(self, path: str | os.PathLike[str], signature: Signature) -> None:
        # The function may change the working folder.
        self.path, self.signature = Path(os.path.abspath(as_path(path))), signature
        self._synced, self._has_header = -np.inf, False

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.path, self.signature)

    @property
    def _header(self) -> dict[str, Any]:
        own = self.signature
        return {
            "kind": _KIND,
            "format": FORMAT,
            "black_box": own.name,
            "arguments": [argument.name for argument in own.arguments],
            "outputs": list(own.outputs) if isinstance(own.outputs, tuple) else own.output_count,
        }

    def read(self) -> list[RunResult]:
        """The complete runs. A file that belongs to anything else is refused, and left as it is."""
        if not os.path.isfile(self.path):
            check_writable(self.path)
            return []
        try:
            with self.path.open("rb") as file:
                return list(self._runs(iter(lambda: file.readline(_LONGEST_HEADER), b"")))
        except OSError as error:
            raise ModelError(f"Cannot read {self.path}: {error.strerror}.") from None

    def _runs(self, lines: Iterable[bytes]) -> Iterator[RunResult]:
        own_header, has_header = _line(self._header), False
        for line in lines:
            data = _parsed(line)
            if isinstance(data, dict) and data.get("kind") == _KIND:
                self._check(data)
                has_header = True
            elif has_header:
                if (run := self._run(data)) is not None:
                    yield run
            elif not own_header.startswith(line.strip()):  # the header itself may be cut off
                raise ModelError(
                    f"{self.path} is not a record of runs, so the black box "
                    f"'{self.signature.name}' will not write to it. Choose another file."
                )

    def _check(self, header: dict[str, Any]) -> None:
        if header.get("format") != FORMAT:
            raise ModelError(
                f"The record {self.path} has the format {header.get('format')!r}, and this version "
                f"of rbo-models reads the format {FORMAT}. Upgrade it, or choose another file."
            )
        labels = {"black_box": "name", "arguments": "arguments", "outputs": "outputs"}
        for key, label in labels.items():
            if header.get(key) != self._header[key]:
                raise ModelError(
                    f"The record {self.path} belongs to a black box with the {label} "
                    f"{header.get(key)!r}, but '{self.signature.name}' has the {label} "
                    f"{self._header[key]!r}. Give each black box a file of its own."
                )

    def _run(self, data: Any) -> RunResult | None:
        count, width = self.signature.output_count, len(self.signature.arguments)
        try:
            x = np.array(data["x"], dtype=float).reshape(width)
            values, jacobian = (
                np.array(data[key], dtype=float).reshape(shape) if key in data else None
                for key, shape in (("values", count), ("jacobian", (count, width)))
            )
        except (KeyError, TypeError, ValueError):
            return None
        return RunResult(x, values, jacobian)

    def append(self, runs: Iterable[RunResult]) -> None:
        text = b"".join(
            _line({key: _as_json(x) for key, x in run._asdict().items() if x is not None})
            for run in runs
        )
        try:
            with self.path.open("a+b", buffering=0) as file:
                if file.write(text := self._opening(file) + text) != len(text):
                    raise OSError(0, "the disk is full")
                if time.monotonic() - self._synced > _SECONDS_BETWEEN_SYNCS:
                    os.fsync(file.fileno())
                    self._synced = time.monotonic()
        except OSError as error:
            raise ModelError(
                f"Cannot write the runs of the black box '{self.signature.name}' to {self.path}: "
                f"{error.strerror}. The runs that are in the file are kept."
            ) from None

    def _opening(self, file: Any) -> bytes:
        """What must come before a run: the header, and the end of a line that was cut off."""
        if not file.seek(0, os.SEEK_END):
            self._has_header = True
            return _line(self._header)
        file.seek(-1, os.SEEK_END)
        opening = b"" if file.read(1) == b"\n" else b"\n"
        if not self._has_header:
            # Another black box may have begun the file since it was read, or been killed at it.
            self.read()
            opening, self._has_header = opening + _line(self._header) * self._lacks_header(), True
        return opening

    def _lacks_header(self) -> bool:
        with self.path.open("rb") as file:
            return not any(isinstance(_parsed(line), dict) for line in file)


def _as_json(numbers: np.ndarray) -> Any:
    """JSON has no NaN and no infinity, so they are written as null, "inf" and "-inf"."""
    entries = numbers.astype(object)
    entries[np.isnan(numbers)] = None
    entries[np.isposinf(numbers)], entries[np.isneginf(numbers)] = "inf", "-inf"
    return entries.tolist()


def _line(data: dict[str, Any]) -> bytes:
    return json.dumps(data, allow_nan=False).encode() + b"\n"


def _parsed(line: bytes) -> Any:
    try:
        return json.loads(line)
    except (ValueError, RecursionError):
        return None
