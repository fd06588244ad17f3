"""The parts of a result."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from gpusticky.expressions.operations import Array
from gpusticky.model.domain import UPPER


@dataclass(frozen=True, eq=False)
class Binned:
    """A law on bins. `outside` is the mass beyond them, and `error` bounds that of any probability."""

    edges: Array
    density: Array
    atom_at_zero: float
    atom_at_upper: float
    outside: float
    error: float | None = None


def atom_of(law: Binned, side: int) -> float:
    if side == UPPER:
        return law.atom_at_upper
    return law.atom_at_zero


class Chance(NamedTuple):
    """A row of a table, or a bar of a figure."""

    label: str
    value: float
    stderr: float


@dataclass(frozen=True)
class WallMass:
    """The chance of being on a wall at T. A named wall has no `component` or `at`."""

    component: str | None
    at: float | None
    mass: float
    stderr: float
    name: str


@dataclass(frozen=True, eq=False)
class AlongWall:
    """The chance of being on a named wall, in each bin. A path on several such walls counts for the first.

    If `in_density`, these paths are in the density too, as for the time of a stop. Otherwise they are left out of it.
    """

    name: str
    mass: Array
    stderr: Array
    in_density: bool = False


@dataclass(frozen=True, eq=False)
class Joint:
    """The law of two expressions. `density[i, j]` is for bin i of the first and bin j of the second, off the walls.

    `wall_density[k, side]` is the density of the other expression while the k-th is on its lower or upper wall.
    `corners[side, other_side]` is the chance that both are on a wall.
    """

    edges: Array
    density: Array
    stderr: Array
    counts: Array
    wall_density: Array
    wall_stderr: Array
    corners: Array
    outside: float
