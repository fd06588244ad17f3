"""How much work a benchmark does."""

from __future__ import annotations

from enum import Enum
from typing import TypeVar

T = TypeVar("T")


class Size(Enum):
    TINY = "tiny"  # only shows that a part runs; its figures mean nothing
    QUICK = "quick"  # shorter and noisier
    FULL = "full"  # as in the docs

    def pick(self, *, tiny: T, quick: T, full: T) -> T:
        return {Size.TINY: tiny, Size.QUICK: quick, Size.FULL: full}[self]

    def cases(self, every: list[T], tiny: int = 1) -> list[T]:
        """All of them, but at the tiny size only the first few."""
        if self is Size.TINY:
            return every[:tiny]
        return every
