"""Which graphs are relabellings of each other, for many graphs at once.

A graph is a whole number with a bit for each pair, in the order (0, 1), (0, 2), and so on. Only nodes of one kind
may swap labels.

Colour refinement puts the nodes of each graph in an order that hardly ever rests on their labels. Graphs that are
equal in that order are isomorphic, and graphs with different colours are not. NetworkX decides the few that are left.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from gpusticky.expressions.operations import Array

_GRAPHS_AT_ONCE = 1024  # their adjacency matrices take 3 MB at 20 nodes
_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio, as in Fibonacci hashing


class _Fingerprint(NamedTuple):
    invariant: int  # if two differ, the graphs are not isomorphic
    relabelled: bytes  # if two are equal, they are


def pairs_of(graph: int, count: int) -> list[tuple[int, int]]:
    return [pair for bit, pair in enumerate(combinations(range(count), 2)) if graph >> bit & 1]


def least_labellings(graphs: Iterable[int], kinds: tuple[int, ...]) -> dict[int, int]:
    """For each graph, the least of these that is a relabelling of it."""
    ascending = sorted(graphs)
    least: dict[int, int] = {}
    by_relabelled: dict[bytes, int] = {}
    by_invariant: dict[int, list[int]] = {}
    for graph, fingerprint in zip(ascending, _fingerprints(ascending, kinds), strict=True):
        if fingerprint.relabelled not in by_relabelled:
            candidates = by_invariant.setdefault(fingerprint.invariant, [])
            by_relabelled[fingerprint.relabelled] = _find_or_add(graph, candidates, kinds)
        least[graph] = by_relabelled[fingerprint.relabelled]
    return least


def _find_or_add(graph: int, candidates: list[int], kinds: tuple[int, ...]) -> int:
    for candidate in candidates:
        if _are_isomorphic(graph, candidate, kinds):
            return candidate
    candidates.append(graph)
    return graph


def _are_isomorphic(first: int, second: int, kinds: tuple[int, ...]) -> bool:
    import networkx as nx

    def network(graph: int) -> nx.Graph:
        built = nx.Graph(pairs_of(graph, len(kinds)))
        built.add_nodes_from((node, {"kind": kind}) for node, kind in enumerate(kinds))
        return built

    return bool(nx.vf2pp_is_isomorphic(network(first), network(second), node_label="kind"))


def _fingerprints(graphs: Sequence[int], kinds: tuple[int, ...]) -> Iterator[_Fingerprint]:
    first, second = np.triu_indices(len(kinds), 1)
    for start in range(0, len(graphs), _GRAPHS_AT_ONCE):
        adjacency = _adjacency(graphs[start : start + _GRAPHS_AT_ONCE], len(kinds))
        node_kinds = np.tile(np.array(kinds, np.uint64), (len(adjacency), 1))
        colours = _refined(adjacency, node_kinds)
        invariants = _hashed(colours).sum(axis=1)

        order = np.lexsort((_without_ties(adjacency, colours), node_kinds))
        graph_index = np.arange(len(adjacency))[:, None]
        bonds = adjacency[graph_index, order[:, first], order[:, second]]
        for invariant, relabelled in zip(invariants.tolist(), np.packbits(bonds > 0, axis=1), strict=True):
            yield _Fingerprint(invariant, relabelled.tobytes())


def _adjacency(graphs: Sequence[int], count: int) -> Array:
    """graphs × nodes × nodes."""
    first, second = np.triu_indices(count, 1)
    width = (first.size + 7) // 8
    packed = np.frombuffer(b"".join(graph.to_bytes(width, "little") for graph in graphs), np.uint8)
    bonds = np.unpackbits(packed.reshape(-1, width), axis=1, count=first.size, bitorder="little")
    adjacency = np.zeros((len(graphs), count, count), np.uint64)
    adjacency[:, first, second] = bonds
    adjacency[:, second, first] = bonds
    return adjacency


def _hashed(colours: Array) -> Array:
    """A collision only leaves more graphs to NetworkX."""
    mixed = (colours + np.uint64(1)) * _HASH_MULTIPLIER
    mixed ^= mixed >> np.uint64(32)
    mixed *= _HASH_MULTIPLIER
    return mixed ^ (mixed >> np.uint64(32))


def _ties(colours: Array) -> Array:
    """With each graph's colours in ascending order, whether each is the same as the next."""
    ascending = np.sort(colours, axis=1)
    return ascending[:, :-1] == ascending[:, 1:]


def _refined(adjacency: Array, colours: Array) -> Array:
    """Mixes each node's colour with its neighbours', for as long as that tells more nodes apart."""
    colours = colours.copy()
    ties = _ties(colours).sum(axis=1)
    active = np.arange(len(colours))
    while active.size:
        neighbours = np.einsum("gij,gj->gi", adjacency[active], _hashed(colours[active]))
        colours[active] = _hashed(colours[active] + _hashed(neighbours))
        ties_left = _ties(colours[active]).sum(axis=1)
        has_split = ties_left < ties[active]
        ties[active] = ties_left
        active = active[has_split]
    return colours


def _without_ties(adjacency: Array, colours: Array) -> Array:
    """Gives one node of the lowest shared colour a colour of its own, refines, and repeats."""
    colours = colours.copy()
    for _ in range(colours.shape[1]):
        ties = _ties(colours)
        tied = np.flatnonzero(ties.any(axis=1))
        if not tied.size:
            break
        first_tie = ties[tied].argmax(axis=1)
        chosen = np.argsort(colours[tied], axis=1)[np.arange(tied.size), first_tie]
        colours[tied, chosen] = _hashed(colours[tied, chosen])
        colours[tied] = _refined(adjacency[tied], colours[tied])
    return colours
