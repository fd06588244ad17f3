"""One frame of a file of particles, whatever its format."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gpusticky.expressions.operations import Array


@dataclass(frozen=True)
class Frame:
    positions: Array  # particles × 3, unwrapped where the file has images
    rounding: float  # the most by which storage may have changed a coordinate
    cell: Array | None  # a row for each edge of the box, of zeros if it is not periodic; None if the file does not say
    diameters: Array | None  # None if the file does not say; NaN for a particle of which it does not


def float32_rounding(values: Array) -> float:
    """The most that rounding to float32 can change any of these values by."""
    return float(np.abs(values).max(initial=0.0) * np.finfo(np.float32).eps / 2)
