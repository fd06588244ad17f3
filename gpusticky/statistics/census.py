"""How often each graph of bonds is seen, up to relabelling of particles of one kind.

A graph is a whole number with a bit for each pair, in the order (0, 1), (0, 2), and so on.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.statistics.isomorphism import least_labellings


class Count(NamedTuple):
    """Over paths: the sum of the frames in which each had a graph, and of their squares."""

    frames: int
    squares: int

    def plus(self, other: Count) -> Count:
        return Count(self.frames + other.frames, self.squares + other.squares)


Census = dict[int, Count]  # by one labelling of each graph; two keys may be labellings of the same


def _add(census: Census, graph: int, count: Count) -> None:
    if graph in census:
        count = count.plus(census[graph])
    census[graph] = count


def merge_into(census: Census, other: Census) -> None:
    """`other` is of other paths."""
    for graph, count in other.items():
        _add(census, graph, count)


def merged(first: Census, second: Census) -> Census:
    smaller, larger = sorted((first, second), key=len)
    census = larger.copy()
    merge_into(census, smaller)
    return census


def packed(bonds: Array) -> Array:
    """The last axis, which has a flag for each pair, as the bytes of a graph."""
    return np.packbits(bonds, axis=-1, bitorder="little")


def take_census(frames: Array, kinds: tuple[int, ...]) -> Census:
    """`frames` is paths × frames × the bytes of a graph."""
    paths, _, width = frames.shape
    as_single_values = np.ascontiguousarray(frames).view(f"V{width}").ravel()
    seen, which_seen = np.unique(as_single_values, return_inverse=True)
    graphs = [int.from_bytes(graph.tobytes(), "little") for graph in seen]

    # A class is the labellings of one graph, and the least of them stands for it.
    least = least_labellings(graphs, kinds)
    representatives = sorted(set(least.values()))
    class_numbers = {graph: number for number, graph in enumerate(representatives)}
    class_of_seen = np.array([class_numbers[least[graph]] for graph in graphs])
    classes = class_of_seen[which_seen].reshape(paths, -1)

    # A cell is one class on one path.
    first_cells = len(class_numbers) * np.arange(paths)[:, None]
    cells, visits = np.unique(first_cells + classes, return_counts=True)
    cell_classes = cells % len(class_numbers)
    totals = np.bincount(cell_classes, visits)
    squares = np.bincount(cell_classes, visits**2)
    return {graph: Count(int(totals[number]), int(squares[number])) for graph, number in class_numbers.items()}


def by_class(census: Census, kinds: tuple[int, ...]) -> Census:
    """With one key for each graph. Two keys of one class come from different paths, so their counts add."""
    found: Census = {}
    for graph, least in least_labellings(census, kinds).items():
        _add(found, least, census[graph])
    return found
