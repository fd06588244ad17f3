"""Graphs are sorted into classes exactly, and in little memory."""

import tracemalloc
from itertools import combinations

import networkx as nx
import numpy as np
import pytest

from gpusticky.statistics import isomorphism
from gpusticky.statistics.census import Count, by_class, merged, packed, take_census
from gpusticky.statistics.isomorphism import least_labellings


def as_number(network, labels):
    pairs = combinations(labels, 2)
    return sum(1 << bit for bit, pair in enumerate(pairs) if network.has_edge(*pair))


@pytest.mark.parametrize(("nodes", "classes"), [(2, 2), (3, 4), (4, 11), (5, 34), (6, 156)])
def test_all_graphs_fall_into_the_known_number_of_classes(nodes, classes):
    least = least_labellings(range(2 ** (nodes * (nodes - 1) // 2)), (0,) * nodes)
    assert len(set(least.values())) == classes


def test_kinds_are_kept_apart_as_trying_every_relabelling_finds():
    kinds = (0, 1, 0, 1)
    allowed = [(0, 1, 2, 3), (2, 1, 0, 3), (0, 3, 2, 1), (2, 3, 0, 1)]
    for graph, least in least_labellings(range(64), kinds).items():
        network = nx.Graph(isomorphism.pairs_of(graph, 4))
        assert least == min(as_number(network, labels) for labels in allowed)


def test_regular_graphs_that_colours_cannot_tell_apart():
    """Each has 20 nodes of degree 3, and no two are isomorphic."""
    networks = [
        nx.dodecahedral_graph(),
        nx.desargues_graph(),
        nx.circular_ladder_graph(10),
        nx.disjoint_union(nx.petersen_graph(), nx.circular_ladder_graph(5)),
        nx.disjoint_union(nx.frucht_graph(), nx.cubical_graph()),
    ]
    generator = np.random.default_rng(0)
    families = [[as_number(network, generator.permutation(20).tolist()) for _ in range(4)] for network in networks]
    least = least_labellings([graph for family in families for graph in family], (0,) * 20)
    for family in families:
        assert {least[graph] for graph in family} == {min(family)}


def test_frames_and_their_squares_are_counted_by_path():
    first, second, none = [1, 0, 0], [0, 1, 0], [0, 0, 0]
    frames = packed(np.array([[first, second, none], [second, none, none]], bool))
    whole = take_census(frames, (0, 0, 0))
    assert whole == {0: Count(1 + 2, 1 + 4), 1: Count(2 + 1, 4 + 1)}
    apart = merged(take_census(frames[:1], (0, 0, 0)), take_census(frames[1:], (0, 0, 0)))
    assert by_class(apart, (0, 0, 0)) == whole


def test_a_census_leaves_nothing_behind():
    frames = packed(np.random.default_rng(0).random((2, 32, 64, 190)) < 0.2)
    take_census(frames[0], (0,) * 20)
    tracemalloc.start()
    try:
        graphs = len(take_census(frames[1], (0,) * 20))
        kept, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert graphs == 32 * 64
    assert kept < 100 * graphs  # Python's own free lists
    assert peak < 20e6
