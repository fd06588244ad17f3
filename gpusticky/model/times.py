"""The times of a curve, and the numbers of steps that fit them all."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction

from gpusticky.errors import InputError, quoted
from gpusticky.expressions.numbers import listed, real
from gpusticky.expressions.tree import constant
from gpusticky.model.steps import fraction, size_of

MAX_TIMES = 10_000
_MOST_STEPS = 10**7
_CLOSE = 2e-13  # of T


def read_times(value: object, params: Mapping[str, float]) -> list[float]:
    """In order, and each once."""
    entries = listed(value, "--at")
    if len(entries) > MAX_TIMES:
        raise InputError(f"--at has {len(entries):,} times; the limit is {MAX_TIMES:,}.")
    names = {name: constant(number) for name, number in params.items()}
    times = sorted({real(entry, "--at", names=names) for entry in entries})
    if times[0] < 0 or times[-1] == 0:
        raise InputError(f"--at {quoted(value)}: give times from 0 on, and one above 0.")
    return [t for t, later in zip(times, [*times[1:], math.inf], strict=True) if later - t > 10 * _CLOSE * times[-1]]


def _share(t: float, time: float) -> Fraction:
    """The simplest fraction that is close enough, so that 0.3333333333 counts as a third."""
    for limit, close in ((10**4, 1e-10), (10**6, _CLOSE)):
        share = Fraction(t / time).limit_denominator(limit)
        if share and abs(share - t / time) <= close:
            return share
    return Fraction(t / time).limit_denominator(10**9) or Fraction(t / time)


def shares_of(times: Sequence[float]) -> list[Fraction]:
    """Each time above 0, as a fraction of the last."""
    shares = [_share(t, times[-1]) for t in times if t]
    if len(set(shares)) < len(shares):
        raise InputError("--at has times too close together to tell apart. Drop one of them.")
    return shares


def common_steps(shares: Sequence[Fraction], times: Sequence[float]) -> int:
    """The fewest steps that end on every time."""
    steps = 1
    for share in shares:
        steps = math.lcm(steps, share.denominator)
        if steps > _MOST_STEPS:
            raise InputError(
                f"--at: no step size of {size_of(_MOST_STEPS, times[-1])} or more divides every time; "
                f"the trouble begins at {float(share) * times[-1]:.12g}. Round the times, or write them like 1/3."
            )
    return steps


def require_whole_steps(times: Sequence[float], h: float) -> None:
    shares = shares_of(times)
    steps = round(times[-1] / h)
    unit = common_steps(shares, times)
    for share in shares:
        if steps % share.denominator:
            raise InputError(
                f"--h {fraction(h)} does not divide the time {float(share) * times[-1]:.10g} into whole steps. "
                f"--h {size_of(-(-steps // unit) * unit, times[-1])} divides them all; or leave --h out."
            )
