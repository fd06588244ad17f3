"""From the step sizes that a user gives to whole numbers of steps, and back."""

from __future__ import annotations

import math
from fractions import Fraction

from gpusticky.errors import InputError, quoted
from gpusticky.expressions.numbers import listed, positive

MAX_STEPS = 4_000_000_000  # a round number that fits in 32 bits
_MOST_HALVINGS = 64  # in a range. That is past `MAX_STEPS` from any start, and keeps the list short.
_ROUNDING = 1e-9  # a count that is this close to a whole number is one, so h may be typed with ten digits
_LARGEST_NUMERATOR = 64  # of a step size that is shown as a ratio
_SAME_NUMBER = 1e-14  # relative: the rounding of a few divisions


def read_sizes(h: object) -> list[float]:
    """The sizes in "1/128", in "1/50,1/100", in "1/64..1/1024" (by halving), or in a sequence."""
    sizes = []
    for entry in listed(h, "--h"):
        if isinstance(entry, str) and ".." in entry:
            sizes += _read_range(entry)
        else:
            sizes.append(positive(entry, "--h"))
    return sizes


def _read_range(text: str) -> list[float]:
    """From the coarsest size to the finest, whichever is written first."""
    if "..." in text:
        raise InputError(f"--h {quoted(text)}: write a range with two dots, as in 0.1..0.025.")
    fine, coarse = sorted(positive(end, "--h") for end in text.split("..", 1))
    halvings = min(math.log2(coarse) - math.log2(fine), _MOST_HALVINGS)
    if abs(halvings - round(halvings)) > _ROUNDING:
        coarser_end = fraction(coarse / 2 ** math.floor(halvings))
        finer_end = fraction(coarse / 2 ** math.ceil(halvings))
        raise InputError(f"--h {quoted(text)}: a range goes by halving; end it at {coarser_end} or {finer_end}.")
    return [coarse / 2**k for k in range(round(halvings) + 1)]


def fits(h: float, time: float) -> bool:
    """Whether T/h is a whole number, and at least 1."""
    count = time / h
    return 0.5 < count < math.inf and abs(count - round(count)) <= _ROUNDING * count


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
    inverse = Fraction(1 / value).limit_denominator(_LARGEST_NUMERATOR)
    is_step_size = value < 1 and 0 < inverse.numerator <= MAX_STEPS
    if is_step_size and math.isclose(inverse * value, 1, rel_tol=_SAME_NUMBER):
        return f"{inverse.denominator}/{inverse.numerator}"
    return f"{value:.12g}"


def size_of(steps: int, time: float) -> str:
    """T/steps, as text that `--h` reads back as the same number of steps."""
    return fraction(time / steps)
