"""The times of a curve, and the numbers of steps that fit them all."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from itertools import pairwise

from gpusticky.errors import InputError, quoted
from gpusticky.expressions.numbers import listed, real
from gpusticky.expressions.tree import constant
from gpusticky.model.steps import fraction, size_of

MAX_TIMES = 10_000
_MOST_STEPS = 10**7  # that the times alone may force on a path

# A time is read as a fraction of T. A simple fraction may be further off, since it is seldom met by chance.
_SIMPLE_DENOMINATOR = 10**4
_CLOSE_TO_SIMPLE = 1e-10  # of T: ten typed digits
_LARGE_DENOMINATOR = 10**6
_CLOSE = 2e-13  # of T: under half the least gap, 1e-12, between two fractions with such denominators
_LARGEST_DENOMINATOR = 10**9
_SAME_TIME = 10 * _CLOSE  # of T: two times that are closer count as one


def read_times(value: object, params: Mapping[str, float]) -> list[float]:
    """In order, and each once."""
    entries = listed(value, "--at")
    if len(entries) > MAX_TIMES:
        raise InputError(f"--at has {len(entries):,} times; the limit is {MAX_TIMES:,}.")
    names = {name: constant(number) for name, number in params.items()}
    times = sorted({real(entry, "--at", names=names) for entry in entries})
    if times[0] < 0 or times[-1] == 0:
        raise InputError(f"--at {quoted(value)}: give times from 0 on, and one above 0.")

    last = times[-1]
    distinct = [t for t, later in pairwise(times) if later - t > _SAME_TIME * last]
    return [*distinct, last]


def _share(t: float, time: float) -> Fraction:
    """t/T as the simplest fraction that is close enough, so that 0.3333333333 counts as a third."""
    ratio = t / time
    exact = Fraction(ratio)
    for denominator, allowed in ((_SIMPLE_DENOMINATOR, _CLOSE_TO_SIMPLE), (_LARGE_DENOMINATOR, _CLOSE)):
        share = exact.limit_denominator(denominator)
        if share > 0 and abs(share - ratio) <= allowed:
            return share
    share = exact.limit_denominator(_LARGEST_DENOMINATOR)
    if share > 0:
        return share
    return exact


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
    """Refuses a step size at which one of the times falls inside a step."""
    last = times[-1]
    shares = shares_of(times)
    steps = round(last / h)
    fewest = common_steps(shares, times)
    for share in shares:
        if steps % share.denominator:
            next_multiple = math.ceil(Fraction(steps, fewest)) * fewest
            raise InputError(
                f"--h {fraction(h)} does not divide the time {float(share) * last:.10g} into whole steps. "
                f"--h {size_of(next_multiple, last)} divides them all; or leave --h out."
            )
