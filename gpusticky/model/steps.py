"""From the step sizes that a user gives to whole numbers of steps, and back."""

from __future__ import annotations

import math
from fractions import Fraction

from gpusticky.errors import InputError, quoted
from gpusticky.expressions.numbers import listed, positive

MAX_STEPS = 4_000_000_000


def read_sizes(h: object) -> list[float]:
    """The sizes in "1/128", in "1/50,1/100", in "1/64..1/1024" (by halving), or in a sequence."""
    sizes = []
    for entry in listed(h, "--h"):
        if not (isinstance(entry, str) and ".." in entry):
            sizes.append(positive(entry, "--h"))
            continue
        if "..." in entry:
            raise InputError(f"--h {quoted(entry)}: write a range with two dots, as in 0.1..0.025.")
        fine, coarse = sorted(positive(end, "--h") for end in entry.split("..", 1))
        halvings = min(math.log2(coarse) - math.log2(fine), 64)
        if abs(halvings - round(halvings)) > 1e-9:
            ends = (fraction(coarse / 2**k) for k in (math.floor(halvings), math.ceil(halvings)))
            raise InputError(f"--h {quoted(entry)}: a range goes by halving; end it at {' or '.join(ends)}.")
        sizes += [coarse / 2**k for k in range(round(halvings) + 1)]
    return sizes


def fits(h: float, time: float) -> bool:
    count = time / h
    return 0.5 < count < math.inf and abs(count - round(count)) <= 1e-9 * count


def count_steps(h: float, time: float) -> int:
    """T/h, which must be a whole number."""
    count = time / h
    if count > MAX_STEPS + 0.5:
        raise InputError(
            f"--h {h:g} makes {count:.3g} steps a path; the limit is 4e9, or --h {size_of(MAX_STEPS, time)}."
        )
    if not fits(h, time):
        below = max(1, math.floor(count))
        raise InputError(
            f"--h {h:.10g} does not divide --time {time:.10g} into whole steps. The nearest that do are "
            f"{size_of(below, time)} and {size_of(below + 1, time)}."
        )
    return round(count)


def fraction(value: float) -> str:
    """A number as 1/128 or 5/64 where it is such a ratio, or else in decimals."""
    inverse = Fraction(1 / value).limit_denominator(64)
    if 0 < inverse.numerator <= MAX_STEPS and value < 1 and math.isclose(inverse * value, 1, rel_tol=1e-14):
        return f"{inverse.denominator}/{inverse.numerator}"
    return f"{value:.12g}"


def size_of(steps: int, time: float) -> str:
    """T/steps, as text that `--h` reads back as the same number of steps."""
    return fraction(time / steps)
