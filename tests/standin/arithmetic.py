"""What each PTX operation computes, on arrays with one lane for each thread."""

import operator
from functools import cache

import numpy as np

from tests.standin import DeviceFault

TYPES = {"pred": np.bool_, "f32": np.float32, "f64": np.float64}
TYPES |= {
    f"{kind}{bits}": np.dtype(f"{code}{bits // 8}").type
    for kind, code in ("bu", "uu", "si")
    for bits in (8, 16, 32, 64)
}
_MODES = {"rn", "rm", "rni", "rzi", "ftz", "sat", "approx", "lo", "wide", "to", "global", "local"}
_TESTS = {name: getattr(operator, name) for name in ("eq", "ne", "lt", "le", "gt", "ge")}


def _fma(a, b, c):
    if a.dtype == np.float32:
        return a.astype(np.float64) * b + c
    # Dekker's product: `excess` is what rounding took from a·b.
    product = a * b
    a1, b1 = (x * 134217729 - (x * 134217729 - x) for x in (a, b))
    excess = ((a1 * b1 - product) + a1 * (b - b1) + (a - a1) * b1) + (a - a1) * (b - b1)
    return ((product.astype(np.longdouble) + c) + np.where(np.isfinite(excess), excess, 0)).astype(np.float64)


def _round_down(exact):
    near = exact.astype(np.float32)
    return np.where(near > exact, np.nextafter(near, np.float32(-np.inf)), near)


def _rough_reciprocal(a):
    """The float64 form looks at, and gives, only the high word."""
    if a.dtype == np.float32:
        return 1 / a
    return ((1 / a).view(np.uint64) & np.uint64(0xFFFFFFFF00000000)).view(np.float64)


_PLAIN = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "mad": lambda a, b, c: a * b + c,
    "div": lambda a, b: a / b if a.dtype.kind == "f" else a // b,
    "rem": np.fmod,
    "fma": _fma,
    "neg": np.negative,
    "abs": np.abs,
    "min": np.fmin,
    "max": np.fmax,
    "sqrt": np.sqrt,
    "rcp": lambda a: 1 / a,
    "ex2": np.exp2,
    "copysign": lambda sign, size: np.copysign(size, sign),
    "and": np.bitwise_and,
    "or": np.bitwise_or,
    "xor": np.bitwise_xor,
    "not": np.invert,
    "mov": lambda a: a,
    "cvta": lambda a: a,
}
# Like the hardware's, these are not correctly rounded: x / x may come out just under 1.
_APPROXIMATE = {"div": lambda a, b: a * (1 / b), "rcp": _rough_reciprocal, "ex2": np.exp2}


def _compare(test):
    if test in ("nan", "num"):
        return lambda a, b: ((a != a) | (b != b)) == (test == "nan")
    base = _TESTS[test.removesuffix("u")]
    if test.endswith("u"):
        return lambda a, b: base(a, b) | (a != a) | (b != b)
    return (lambda a, b: (a < b) | (a > b)) if test == "ne" else base


def _convert(modes, to):
    def convert(a):
        a = np.rint(a) if "rni" in modes else np.trunc(a) if "rzi" in modes else a
        if "sat" in modes:
            return np.clip(np.nan_to_num(a), 0, 1)
        if a.dtype.kind == "f" and np.dtype(to).kind != "f":
            return np.clip(np.nan_to_num(a), np.iinfo(to).min, np.nextafter(a.dtype.type(np.iinfo(to).max), 0))
        return a

    return convert


def _insert_bits(field, base, start, length):
    mask = ((1 << length.astype(np.uint64)) - 1 << start).astype(base.dtype)
    return base & ~mask | field << start & mask


def _decode(name, modes, types):
    kind = types[-1]
    if name == "setp":
        return _compare(modes.pop(0)), np.bool_, [kind] * 2
    if name == "selp":
        return (lambda a, b, first: np.where(first, a, b)), kind, [kind, kind, np.bool_]
    if name == "cvt":
        return _convert(modes, types[0]), types[0], [kind]
    if name in ("shl", "shr"):
        shift = np.left_shift if name == "shl" else np.right_shift
        return (lambda a, by: shift(a, by.astype(kind))), kind, [kind, np.uint32]
    if name == "bfi":
        return _insert_bits, kind, [kind, kind, np.uint32, np.uint32]
    if "wide" in modes:
        wide = np.dtype(f"{np.dtype(kind).kind}{2 * np.dtype(kind).itemsize}").type
        return (lambda a, b, c=0: a.astype(wide) * b.astype(wide) + c), wide, [kind, kind, wide]
    function = (_APPROXIMATE if "approx" in modes else _PLAIN)[name]
    return ((lambda *terms: _round_down(function(*terms))) if "rm" in modes else function), kind, [kind] * 3


@cache
def operation(opcode):
    """The function, its result's type, and its operands' types."""
    name, *parts = opcode.split(".")
    modes, types = [part for part in parts if part not in TYPES], [TYPES[part] for part in parts if part in TYPES]
    try:
        function, result, operands = _decode(name, modes, types)
        if not set(modes) <= _MODES:
            raise KeyError(modes)
    except (KeyError, IndexError):
        raise DeviceFault(f"Unknown opcode {opcode}.") from None
    if "ftz" not in modes or result != np.float32:
        return function, result, operands

    def flushed(*values):
        value = function(*values).astype(np.float32, copy=False)
        return value * (np.abs(value) >= 2.0**-126)

    return flushed, result, operands
