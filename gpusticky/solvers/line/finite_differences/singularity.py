"""How paths behave beside a place where σ vanishes or the drift has a pole, by Feller's classification."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.solvers.line.finite_differences.curves import Curve
from gpusticky.solvers.line.finite_differences.equation import Equation
from gpusticky.solvers.line.finite_differences.zeros import resolution

# A coefficient goes like a power of the distance to a place if it does so between these two distances, in lengths.
_NEAR = 1e-10
_FAR = 1e-8
_LEAST_POWER = 0.05
_POLE_POWER = -0.9  # a drift that goes like a lower power of the distance has a pole
_FIT_ERROR = 1e-4  # of a fitted power or push, from rounding and from the coefficients' next terms


class Singularity(NamedTuple):
    """At the distance d from such a place, a goes like d^`power` and b/a like `push`/d."""

    power: float
    push: float
    is_trap: bool  # whether a path that is there cannot leave
    is_at_rest: bool  # whether the drift vanishes there too
    noise: float  # σ√T/d: how far log d moves, if `power` is 2

    @property
    def is_vanishing(self) -> bool:
        return self.power > 2 * _LEAST_POWER

    @property
    def is_reachable(self) -> bool:
        return self.is_outward or (self.power < 2 - 10 * _FIT_ERROR and self.push < 1 - _FIT_ERROR)

    @property
    def is_outward(self) -> bool:
        return self.is_trap and not self.is_at_rest

    @property
    def is_regular_pole(self) -> bool:
        """Whether it is a pole of the drift that paths can both reach and leave."""
        return self.is_reachable and not (self.is_vanishing or self.is_trap)

    def is_like(self, other: Singularity) -> bool:
        return abs(self.power - other.power) < _FIT_ERROR and abs(self.push - other.push) < _FIT_ERROR

    def leaving_rate(self, a: Array, drift: Array, distance: Array) -> Array:
        """One over the mean time from the place to a short distance, at which a and the inward drift are given."""
        rate = drift / distance
        # Where σ vanishes nothing reflects a path, and the drift alone takes it away.
        if not self.is_vanishing:
            rate = 2 * (rate + a / distance**2)
        return np.maximum(rate, 0.0)


def singularity_beside(equation: Equation, curve: Curve, side: int, times: Array) -> Singularity | None:
    """How the coefficients behave on one side of a curve, if it is not as at any other place."""
    places = curve.place(times)
    scale = np.maximum(equation.length, 1e-3 * np.abs(places))
    x = places + side * scale * np.array([[_NEAR], [_FAR]])
    near, far = np.abs(x - places)
    near_a, far_a = equation.a(x, times)
    near_drift, far_drift = side * (equation.drift(x, times) - curve.speed(times))

    decades = np.log(far / near)
    power = float(np.median(np.log(far_a / near_a) / decades))
    drift_powers = np.log(np.abs(far_drift / near_drift)) / decades
    is_vanishing = power > 2 * _LEAST_POWER
    has_pole = bool(np.any(drift_powers < _POLE_POWER))
    if not (is_vanishing or has_pole):
        return None
    if _lies_behind(equation, places, side, times, has_pole=has_pole):
        return None

    pushes = near_drift * near / near_a
    is_at_rest = (near_drift == 0) | (drift_powers > _LEAST_POWER)
    # The speed measure has the density d^(push − power). Paths can leave a pole if that is integrable.
    is_trap = pushes - power < -1 + _FIT_ERROR
    if is_vanishing:
        is_trap = is_at_rest | (near_drift < 0)
    return Singularity(
        power=power,
        push=float(np.min(pushes)),
        is_trap=bool(np.all(is_trap)),
        is_at_rest=bool(np.all(is_at_rest)),
        noise=float(np.max(np.sqrt(2 * near_a * equation.model.time) / near)),
    )


def _lies_behind(equation: Equation, places: Array, side: int, times: Array, *, has_pole: bool) -> bool:
    """Whether the singular place is a little way behind the curve, where paths do not get."""
    if has_pole:
        coefficient = equation.drift
    else:
        coefficient = equation.a
    step = side * resolution(places, 1e-3 * equation.length)
    closest = coefficient(places + step, times)
    next_closest = coefficient(places + 2 * step, times)
    powers = np.abs(np.log(next_closest / closest))
    return not np.any(powers >= _LEAST_POWER)
