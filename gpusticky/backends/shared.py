"""What Python declares and the headers in `kernels/` use, written as C++.

Each value is explained where it is declared. To share another, add it here and use its name in a header.
"""

from __future__ import annotations

import math
from functools import cache

from gpusticky.backends import philox
from gpusticky.model.domain import UPPER
from gpusticky.model.walls import Kind
from gpusticky.stepping.routines import bridge_rule, contacts, particles, pinned, projection, surfaces
from gpusticky.stepping.routines.gaussian import LAYER
from gpusticky.stepping.routines.packing import Packed

_LARGEST_INT = 2**31 - 1

CONSTANTS: dict[str, float] = {
    "PHILOX_ROUNDS": philox.PHILOX_ROUNDS,
    "MULTIPLIER_0": philox.MULTIPLIERS[0],
    "MULTIPLIER_1": philox.MULTIPLIERS[1],
    "KEY_STEP_0": philox.KEY_STEPS[0],
    "KEY_STEP_1": philox.KEY_STEPS[1],
    "FIRST_CLOSING_BLOCK": philox.FIRST_CLOSING_BLOCK,
    "FIRST_OPENING_BLOCK": philox.FIRST_OPENING_BLOCK,
    "UPPER_SIDE": UPPER,
    "LAYER": LAYER,
    "FAR": bridge_rule.FAR,
    "EXP_OF_FAR": math.exp(bridge_rule.FAR),
    "LEAST_TAIL_SINGLE": bridge_rule.LEAST_TAIL_SINGLE,
    "LEAST_TAIL_DOUBLE": bridge_rule.LEAST_TAIL_DOUBLE,
    "LEAST_PIVOT": pinned.LEAST_PIVOT,
    "MOST_ROUNDS": contacts.MOST_ROUNDS,
    "MOST_PASSES": contacts.MOST_PASSES,
    "FULL_PASSES": contacts.FULL_PASSES,
    "LEAST_GAP": contacts.LEAST_GAP,
    "SLACK": contacts.SLACK,
    "NOT_MET": contacts.NOT_MET,
    "LEAST_WIDTH": surfaces.LEAST_WIDTH,
    "HARD": particles.HARD,
    "IN_TABLE": particles.IN_TABLE,
    "LEAST_VARIANCE": particles.LEAST_VARIANCE,
    "AT_LEAST": projection.AT_LEAST,
    "EXACTLY": projection.EXACTLY,
    "MOST_NEWTON_ROUNDS": projection.MOST_NEWTON_ROUNDS,
    "LEAST_NEWTON_PIVOT": projection.LEAST_NEWTON_PIVOT,
}

ENUMS = (Kind,)

# One that is part of another stands before it.
STRUCTS: tuple[type[Packed], ...] = (
    contacts.StepResults,
    surfaces.WallInputs,
    surfaces.SurfacesInputs,
    particles.ParticlesInputs,
    particles.PairTable,
    projection.TangentInputs,
    projection.TangentResults,
    projection.NearestInputs,
    projection.NearestResults,
)


def _constant(name: str, value: float) -> str:
    if isinstance(value, float):
        return f"constexpr double {name} = {value!r};\n"
    if value > _LARGEST_INT:
        return f"constexpr unsigned {name} = {value:#x}u;\n"
    return f"constexpr int {name} = {value};\n"


@cache
def shared_declarations() -> str:
    """They need only a platform's macros before them."""
    parts = ['#line 1 "shared"\n']
    for name, value in CONSTANTS.items():
        parts.append(_constant(name, value))
    for enum in ENUMS:
        members = ", ".join(member.name for member in enum)
        parts.append(f"enum {enum.__name__} {{ {members} }};\n")
    for struct in STRUCTS:
        parts.append(struct.cpp())
    return "".join(parts)
