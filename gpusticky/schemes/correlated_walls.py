"""Correlated noise between components that have walls. It bears on the choice of a scheme, and on its order."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.model.process import Process
from gpusticky.model.walls import Kind


def has_correlated_test(process: Process) -> bool:
    """Whether a σ tests the wall of a component that it is correlated with. Only `gaussian` keeps order 1 then."""
    for component in process.components:
        for leaf in component.sigma.leaves:
            if leaf.op != "switch":
                continue
            tested, _ = process.wall_of(leaf)
            if process.noise_correlation[component.x.index, tested.x.index]:
                return True
    return False


def sticky_correlations(process: Process) -> Array:
    """Between each two components that stick or are absorbed."""
    sticky = [component.x.index for component in process.components if component.walls_of(Kind.STICKY)]
    return np.array([process.noise_correlation[pair] for pair in combinations(sticky, 2)])
