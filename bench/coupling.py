"""Whether it would pay to drive two levels with the same noise.

A coarse step takes its number from those of its four fine steps. Off the wall that is the rank of their sum. On the
wall it is the rank of their least, since a path leaves with a small number. Either is exactly uniform.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from bench.kernels import preset
from bench.size import Size
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import X, word
from gpusticky.model.problem import model_of
from gpusticky.output.layout import Table
from gpusticky.schemes.uniform import Uniform


def _rank_of_sum(u: Array) -> Array:
    """Irwin and Hall's distribution function."""
    return sum((-1) ** k * math.comb(4, k) * np.maximum(u.sum(axis=0) - k, 0) ** 4 for k in range(4)) / 24


def _row(name: str, steps: int, paths: int) -> list[str]:
    schemes = [Uniform(model_of(preset(name)).process, each) for each in (steps, steps // 4)]
    fine_move, coarse_move = (scheme.move(scheme.step_coefficients[0]) for scheme in schemes)
    generator, fine, coarse = np.random.default_rng(0), np.zeros(paths), np.zeros(paths)
    for _ in range(steps // 4):
        u = 1 - generator.random((4, paths))
        shared = np.where(coarse == 0, 1 - (1 - u.min(axis=0)) ** 4, _rank_of_sum(u))
        coarse = coarse_move.at({X: coarse, word(0): 2 * shared})
        for each in u:
            fine = fine_move.at({X: fine, word(0): 2 * each})
    # The least work for a unit of variance, with the paths shared out as well as can be.
    apart = (4 / 3 * fine.std() + coarse.std() / 3 / 2) ** 2
    together = (4 / 3 * (fine - coarse).std() * math.sqrt(5 / 4) + coarse.std() / 2) ** 2
    return [name, str(steps), f"{np.corrcoef(fine, coarse)[0, 1]:.2f}", f"{together / apart:.2f}"]


def measure(size: Size) -> Iterator[Table]:
    cases = [("sbm-1", 128), ("sbm-1", 1024), ("diffusion-a", 2048), ("diffusion-b", 1024)]
    paths = size.pick(tiny=100, quick=4000, full=30_000)
    rows = [_row(name, steps, paths) for name, steps in cases]
    yield Table(["coupled levels", "steps", "correlation", "work, to that of independent levels"], rows)
