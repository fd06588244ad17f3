"""How far an extrapolated value can be trusted, from the scheme and the form of a problem.

A run to a tolerance takes means at N/16, N/4 and N steps, and extrapolates from the finer two to R(N). For the bias
that is left, it allows the larger of

    |R(N) − R(N/4)| / divisor    and    floor · spread + least.

The factors in this package come from the schemes' noise-free values on many problems. `bench/coverage.py` checks them.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from gpusticky.model.model import Model

RUNG_RATIO = 4  # the steps of one rung of a ladder, over those of the next coarser one
FINEST_OVER_COARSEST = RUNG_RATIO**2

# Divisors. An error that falls as h^q shrinks by 4^q from one rung to the next, and its divisor is 4^q − 1.
SMOOTH = 7.0  # q = 3/2
FIRST_ORDER = 2.5  # q is a little under 1
HALF_ORDER = 1.0  # q = 1/2
_AFTER_HALF_ORDER = 1.8  # q = 3/4: once the term in √h is removed, what is left may fall that slowly

KINK_FLOOR = 0.1  # the factor on h/T in the floor, where a term of order 1 may be left
_BARRIER_FLOOR = 1.5  # the factor on 1/√(rT), for a discount rate r that stands for a barrier
_UNTIMED_JUMP_STEPS = 4  # of the finest rung. A jump may be timed wrongly by one step of the middle rung.


class ErrorTerms(NamedTuple):
    """What to allow for on one ladder of step sizes. A run's record stores these by name."""

    divisor: float
    floor: float  # the least bias to allow for, over the spread of one path's outcome
    order: float = 1.0  # of the term that Richardson extrapolation removes
    least: float = 0.0  # the least bias to allow for, whatever the spread
    # Whether the interval also covers the other order's extrapolation, unless the means rule that order out.
    doubts_order: bool = False


@dataclass(frozen=True)
class Roughness:
    """What has been found in a problem that widens the allowance for bias."""

    steps: float = 0.0  # the fewest that follow its coefficients and walls
    is_half_order: bool = False
    barrier: float = 0.0  # T times a discount rate that stands for a barrier
    jump_rate: float = 0.0  # times h, the error from a jump that steps cannot end on
    layer_steps: float = 0.0  # the fewest that resolve a thin layer at a wall, on which the outcome rests
    has_sharp_corner: bool = False  # its tip is narrower than any step
    has_edges: bool = False  # the stop holds on a part of a surface
    misplacement: float = 0.0  # the error in an outcome that is all but certain, from rounding in a path's last place

    def worst_with(self, other: Roughness) -> Roughness:
        """The larger of the two in every member."""
        worst = {}
        for name, value in vars(self).items():
            worst[name] = max(value, getattr(other, name))
        return Roughness(**worst)


class ErrorModel(ABC):
    """What a scheme says of its own weak error."""

    fewest_steps: ClassVar[int]  # of the coarsest rung of a ladder

    @abstractmethod
    def is_coarse(self, model: Model, steps: int) -> bool:
        """Whether so few steps, though valid, are plainly too few for the error to follow its expansion in h."""

    @abstractmethod
    def half_order_causes(self, model: Model) -> Iterator[str]:
        """Clauses that say why this scheme, unlike another, may have an error that falls only as √h."""

    @abstractmethod
    def blind_spots(self, model: Model, steps: int) -> Iterator[str]:
        """Warnings of what this scheme cannot see with so many steps."""

    @abstractmethod
    def own_terms(self, model: Model, roughness: Roughness, steps: int) -> ErrorTerms:
        """As `terms`, without the part that is the same for every scheme."""

    def terms(self, model: Model, roughness: Roughness, steps: int) -> ErrorTerms:
        """For the ladder whose finest rung has so many steps."""
        own = self.own_terms(model, roughness, steps)
        divisor = own.divisor
        floor = own.floor
        order = own.order

        if roughness.is_half_order:
            divisor = min(divisor, _AFTER_HALF_ORDER)
            floor = max(floor, KINK_FLOOR / steps)
            order = 0.5

        if roughness.barrier > steps / FINEST_OVER_COARSEST:
            # Until steps resolve the rate, they close in on a hard barrier. This one lets paths in by about σ/√(2r).
            floor += _BARRIER_FLOOR / math.sqrt(roughness.barrier)

        from_jumps = _UNTIMED_JUMP_STEPS * roughness.jump_rate * model.time / steps
        return ErrorTerms(divisor, floor, order, least=from_jumps + roughness.misplacement, doubts_order=True)
