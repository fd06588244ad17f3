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
_FAR_FROM_ORIGIN = 1e-3  # of a place's distance from the origin: it stands for the length if it is more, for rounding
_CLOSEST_LENGTH = 1e-3  # in lengths: the one whose resolution tells a place on a curve from one behind it
_LEAST_POWER = 0.05  # a coefficient with a lower power is taken to be constant
_LEAST_POWER_OF_A = 2 * _LEAST_POWER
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
        return self.power > _LEAST_POWER_OF_A

    @property
    def is_reachable(self) -> bool:
        """By the drift alone; or by the noise, if σ falls slower than d and the drift does not push too hard."""
        if self.is_outward:
            return True
        return self.power < 2 - 10 * _FIT_ERROR and self.push < 1 - _FIT_ERROR

    @property
    def is_outward(self) -> bool:
        """Whether the drift carries paths out through it."""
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
    scale = np.maximum(equation.length, _FAR_FROM_ORIGIN * np.abs(places))
    x = places + side * scale * np.array([[_NEAR], [_FAR]])
    near, far = np.abs(x - places)
    near_a, far_a = equation.a(x, times)
    near_drift, far_drift = side * (equation.drift(x, times) - curve.speed(times))

    log_ratio = np.log(far / near)
    power = float(np.median(np.log(far_a / near_a) / log_ratio))
    drift_powers = np.log(np.abs(far_drift / near_drift)) / log_ratio
    is_vanishing = power > _LEAST_POWER_OF_A
    has_pole = bool(np.any(drift_powers < _POLE_POWER))
    if not (is_vanishing or has_pole):
        return None
    if _lies_behind(equation, places, side, times, has_pole=has_pole):
        return None

    pushes = near_drift * near / near_a
    is_at_rest = (near_drift == 0) | (drift_powers > _LEAST_POWER)
    if is_vanishing:
        is_trap = is_at_rest | (near_drift < 0)
    else:
        # The speed measure has the density d^(push − power). Paths can leave a pole if that is integrable.
        is_trap = pushes - power < -1 + _FIT_ERROR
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
    step = side * resolution(places, _CLOSEST_LENGTH * equation.length)
    closest = coefficient(places + step, times)
    next_closest = coefficient(places + 2 * step, times)
    powers = np.abs(np.log(next_closest / closest))
    return not np.any(powers >= _LEAST_POWER)
