"""The refusals that several kinds of lifetime share."""

from __future__ import annotations

from typing import Any

from ...errors import ModelError
from ...reliability.event import Index
from ...reliability.form.limit_state import FirstOrderIndex


def refuse_index(value: Any, wanted: str) -> None:
    """An index in the place of a rate or a probability would reward the weakest design."""
    if isinstance(value, FirstOrderIndex | Index):
        raise ModelError(f"'{value}' is a reliability index, not {wanted}. Use its .probability.")


NEVER_FAILS = (
    "With some probability there is never a failure, or the lifetime's tail is too heavy, so "
    "there is no long-run failure rate. Use laws that let every structure wear out (a lognormal "
    "rate of wear, not a normal one), add an rbo.Obsolescence, or limit .cdf(age) instead."
)
