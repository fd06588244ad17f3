"""Copies of a caller's arguments, so that nothing the caller does later can change a problem."""

from __future__ import annotations

import numbers
import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from gpusticky.expressions.numbers import unwrapped


def copied(value: Any) -> Any:
    """A copy that shares nothing that can change. An iterator, such as `zip(a, b)`, becomes a list."""
    if type(value) is float:  # most entries of a long list, for which the test below is slow
        return value
    if value is None or isinstance(value, str | bytes | numbers.Number | os.PathLike):
        return value
    if callable(value) or hasattr(value, "rvs"):  # these are refused later, by name
        return value
    if isinstance(value, Mapping):
        return {key: copied(entry) for key, entry in value.items()}
    if hasattr(value, "to_numpy") and hasattr(value, "copy"):  # pandas, whose labels may be names
        return value.copy()
    if hasattr(value, "__array__"):
        return _copied_array(np.asanyarray(value))  # a masked array keeps its mask
    if isinstance(value, tuple):
        return tuple(map(copied, value))
    if isinstance(value, Iterable):
        return [copied(entry) for entry in value]
    return unwrapped(value)


def _copied_array(array: np.ndarray) -> Any:
    if array.dtype == object:
        return copied(array.tolist())
    return array.copy()
