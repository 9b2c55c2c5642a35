"""The refusal of a reliability index in the place of a rate or a probability, where it would reward
the weakest design.
"""

from __future__ import annotations

from typing import Any

from ...errors import ModelError
from ...reliability.event import Index
from ...reliability.form.limit_state import FirstOrderIndex


def refuse_index(value: Any, wanted: str) -> None:
    if isinstance(value, FirstOrderIndex | Index):
        raise ModelError(f"'{value}' is a reliability index, not {wanted}. Use its .probability.")
