"""How often each graph of bonds is seen, up to relabelling of particles of one kind.

A graph is a whole number with a bit for each pair, in the order (0, 1), (0, 2), and so on.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import lru_cache
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from gpusticky.expressions.operations import Array


class Count(NamedTuple):
    """Over paths: the sum of the frames in which each had a graph, and of their squares."""

    frames: int
    squares: int

    def plus(self, other: Count) -> Count:
        return Count(self.frames + other.frames, self.squares + other.squares)


Census = dict[int, Count]  # by one labelling of each graph; two keys may be labellings of the same


def merged(first: Census, second: Census) -> Census:
    return {graph: first.get(graph, Count(0, 0)).plus(second.get(graph, Count(0, 0))) for graph in first | second}


def pairs_of(graph: int, count: int) -> list[tuple[int, int]]:
    return [pair for bit, pair in enumerate(combinations(range(count), 2)) if graph >> bit & 1]


@lru_cache(maxsize=32)
def _known(kinds: tuple[int, ...]) -> dict[object, list[tuple[int, Any]]]:
    """One graph of each class met so far, by what relabelling cannot change."""
    return {}


@lru_cache(maxsize=2**18)
def _class_of(graph: int, kinds: tuple[int, ...]) -> int:
    import networkx as nx

    own = nx.Graph(pairs_of(graph, len(kinds)))
    own.add_nodes_from((node, {"kind": kind}) for node, kind in enumerate(kinds))
    marks = {node: (kinds[node], own.degree[node], triangles) for node, triangles in nx.triangles(own).items()}
    signature = tuple(sorted((marks[node], tuple(sorted(marks[other] for other in own[node]))) for node in own))
    alike = _known(kinds).setdefault(signature, [])
    for known, other in alike:
        if nx.vf2pp_is_isomorphic(own, other, node_label="kind"):
            return known
    alike.append((graph, own))
    return graph


def least_labellings(graphs: Iterable[int], kinds: tuple[int, ...]) -> dict[int, int]:
    """For each graph, the least of these that is a relabelling of it."""
    least: dict[int, int] = {}
    return {graph: least.setdefault(_class_of(graph, kinds), graph) for graph in sorted(graphs)}


def take_census(bonds: Array, kinds: tuple[int, ...]) -> Census:
    """`bonds` is paths × frames × pairs."""
    packed = np.ascontiguousarray(np.packbits(bonds, axis=2, bitorder="little"))
    seen, which = np.unique(packed.view(f"V{packed.shape[2]}").ravel(), return_inverse=True)
    graphs = [int.from_bytes(each.tobytes(), "little") for each in seen]
    least = least_labellings(graphs, kinds)
    places = {graph: place for place, graph in enumerate(sorted(set(least.values())))}
    classes = np.array([places[least[graph]] for graph in graphs])[which].reshape(bonds.shape[:2])
    cells, frames = np.unique(classes + len(places) * np.arange(len(classes))[:, None], return_counts=True)
    totals, squares = (np.bincount(cells % len(places), each) for each in (frames, frames**2))
    return {graph: Count(int(totals[place]), int(squares[place])) for graph, place in places.items()}


def by_class(census: Census, kinds: tuple[int, ...]) -> Census:
    """With one key for each graph. Two keys of one class come from different paths, so their counts add."""
    found: Census = {}
    for graph, least in least_labellings(census, kinds).items():
        found[least] = found.get(least, Count(0, 0)).plus(census[graph])
    return found
