"""Arrays of exact binary fractions. Every float is one, so their sums have no rounding and no order."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from gpusticky.expressions.operations import Array


@dataclass(frozen=True, eq=False)
class Exact:
    """`numerators` / 2**`bits`. The numerators are Python's integers."""

    numerators: Array
    bits: int

    @classmethod
    def of(cls, values: Array) -> Exact:
        mantissas, exponents = np.frexp(values)
        bits = max(53 - int(exponents.min()), 0)
        whole = (mantissas * 2.0**53).astype(np.int64).astype(object)
        return cls(whole << (exponents + (bits - 53)).astype(object), bits)

    @classmethod
    def parse(cls, texts: Sequence[str]) -> Exact:
        """From texts like "3/8"."""
        parts = [text.partition("/") for text in texts]
        own_bits = [int(below or 1).bit_length() - 1 for _, _, below in parts]
        bits = max(own_bits)
        numerators = [int(above) << bits - own for (above, _, _), own in zip(parts, own_bits, strict=True)]
        return cls(np.array(numerators, object), bits)

    def texts(self) -> list[str]:
        return [str(Fraction(each, 1 << self.bits)) for each in self.numerators]

    def over(self, divisor: int) -> Array:
        """The nearest floats to these numbers divided by `divisor`."""
        return (self.numerators / (divisor << self.bits)).astype(np.float64)

    def summed(self) -> Exact:
        """Along the first axis."""
        return Exact(self.numerators.sum(axis=0), self.bits)

    def __getitem__(self, index: int | Array) -> Exact:
        return Exact(self.numerators[index], self.bits)

    def __add__(self, other: Exact) -> Exact:
        if self.bits < other.bits:
            return other + self
        return Exact(self.numerators + (other.numerators << self.bits - other.bits), self.bits)

    def __sub__(self, other: Exact) -> Exact:
        return self + other * -1

    def __mul__(self, other: Exact | Array | int) -> Exact:
        if isinstance(other, Exact):
            return Exact(self.numerators * other.numerators, self.bits + other.bits)
        return Exact(self.numerators * other, self.bits)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Exact) and not (self - other).numerators.any()
