"""Arrays of exact binary fractions. Every float is one, so their sums have no rounding and no order."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from gpusticky.expressions.operations import Array

_MANTISSA_BITS = 53  # of float64


@dataclass(frozen=True, eq=False)
class Exact:
    """`numerators` / 2**`bits`. The numerators are Python's integers."""

    numerators: Array
    bits: int

    @classmethod
    def of(cls, values: Array) -> Exact:
        """A float is a whole number times 2**(exponent − 53). The least exponent sets the common denominator."""
        mantissas, exponents = np.frexp(values)
        whole = (mantissas * 2.0**_MANTISSA_BITS).astype(np.int64).astype(object)
        bits = max(_MANTISSA_BITS - int(exponents.min()), 0)
        shifts = exponents + (bits - _MANTISSA_BITS)
        return cls(whole << shifts.astype(object), bits)

    @classmethod
    def parse(cls, texts: Sequence[str]) -> Exact:
        """From texts like "3/8" and "5"."""
        numerators = []
        own_bits = []
        for text in texts:
            numerator, _, denominator = text.partition("/")
            numerators.append(int(numerator))
            own_bits.append(int(denominator or 1).bit_length() - 1)
        bits = max(own_bits)
        shifts = bits - np.array(own_bits, object)
        return cls(np.array(numerators, object) << shifts, bits)

    def texts(self) -> list[str]:
        return [str(Fraction(numerator, 1 << self.bits)) for numerator in self.numerators]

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
        shift = self.bits - other.bits
        return Exact(self.numerators + (other.numerators << shift), self.bits)

    def __sub__(self, other: Exact) -> Exact:
        return self + other * -1

    def __mul__(self, other: Exact | Array | int) -> Exact:
        if isinstance(other, Exact):
            return Exact(self.numerators * other.numerators, self.bits + other.bits)
        return Exact(self.numerators * other, self.bits)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Exact) and not (self - other).numerators.any()
