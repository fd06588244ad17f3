"""Which named walls have their mass kept out of the density."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gpusticky.backends.binning import Axis, rests_on_the_past
from gpusticky.model.process import Process
from gpusticky.model.walls import Wall

_ONE_POINT = 1e-6  # of an axis's range: values that differ by less are taken for one


def is_apart(process: Process, axes: Sequence[Axis], wall: Wall) -> bool:
    """Whether the paths that end on a named wall are left out of the density.

    They are if the wall holds them. Those that it only stops are the law that was asked for, unless they have no
    density. And where a path ends does not split the law of its stopping time or its extremes.
    """
    if any(rests_on_the_past(process, axis.tree) for axis in axes):
        return False
    if process.stop is None or wall.flag not in process.stop.leaves:
        return True
    is_curve_in_the_plane = len(axes) == 2 and len(process.components) <= 2
    return is_curve_in_the_plane or any(_is_constant_on(process, wall, axis) for axis in axes)


def _is_constant_on(process: Process, wall: Wall, axis: Axis) -> bool:
    points = process.region.on(wall.as_surface())
    values = axis.tree.at(points | {wall.flag: 1.0})
    return bool(values.size and np.ptp(values) <= _ONE_POINT * (axis.high - axis.low))
