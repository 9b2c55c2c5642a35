"""Data that strict JSON can hold."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np


def plain(data: Any) -> Any:
    """Lists, dictionaries and scalars only, with None for a number that is not finite."""
    if isinstance(data, np.ndarray | np.generic):
        data = data.tolist()
    if isinstance(data, Mapping):
        return {str(key): plain(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [plain(value) for value in data]
    if isinstance(data, str):
        return str.__str__(data)
    return None if isinstance(data, float) and not math.isfinite(data) else data
