import itertools
import math
import random

import networkx as nx
import numpy as np
import pytest
from scipy.linalg import expm

from shoal.blocks import ModelError
from shoal.graphs import connectivity, parts, topology
from shoal.graphs.networks.balance import balancing_weights, is_balanced, laplacian_eigenvalues
from shoal.graphs.networks.checks import check_graph, check_strongly_connected, describe
from shoal.graphs.networks.topologies import TOPOLOGIES


def test_the_two_directions_of_a_link_stay_apart():
    clean = check_graph(nx.MultiDiGraph([(1, 2), (1, 2, {"weight": 2}), (2, 1, {"weight": 0.5}), (2, 2)]))
    assert list(clean.edges(data="weight")) == [(1, 2, 3), (2, 1, 0.5)]
    assert describe(clean) == "2 nodes, 2 edges, directed"


def test_who_is_not_reached_is_named():
    check_strongly_connected(nx.empty_graph(3))
    check_strongly_connected(nx.cycle_graph(3, nx.DiGraph))
    with pytest.raises(ModelError, match="not strongly connected: no word reaches 'a', 'b' from 'c'"):
        check_strongly_connected(nx.DiGraph(["ab", "ba", "bc"]))


@pytest.mark.parametrize("size", [3, 10, 400])
def test_a_one_way_ring_has_its_closed_form(size):
    ring = topology("ring", size, directed=True, weight=2)
    exact = 2 * (1 - np.exp(2j * np.pi * np.arange(1, size) / size))
    found = laplacian_eigenvalues(ring)
    assert len(found) == size - 1 and np.abs(found[:, None] - exact).min(axis=0).max() < 1e-10
    held = connectivity(ring)
    assert (held.directed, held.balanced, held.vertex) == (True, True, 1)
    assert held.algebraic == pytest.approx(2 * (1 - math.cos(2 * math.pi / size)), rel=1e-8)
    assert parts(ring, without=2) == [[agent] for agent in ring if agent != 2]


def test_the_balancing_weights_are_where_their_law_comes_to_rest():
    graph, chance = topology("erdos-renyi", 9, directed=True, probability=0.3), random.Random(1)
    law = np.zeros((9, 9))
    for sender, hearer, data in graph.edges(data=True):
        data["weight"] = chance.uniform(0.5, 3)
        law[hearer - 1, sender - 1] += data["weight"]
        law[sender - 1, sender - 1] -= data["weight"]
    assert not is_balanced(graph) and not connectivity(graph).balanced
    assert list(balancing_weights(graph).values()) == pytest.approx(expm(200 * law) @ np.ones(9), rel=1e-9)
    assert 0 < connectivity(graph).algebraic <= laplacian_eigenvalues(graph).real.min()


def test_vertex_connectivity_against_every_cut():
    def fewest(graph):
        for count in range(len(graph) - 1):
            for cut in itertools.combinations(graph, count):
                if not nx.is_strongly_connected(graph.subgraph(set(graph) - set(cut))):
                    return count
        return len(graph) - 1

    graphs = [nx.gnp_random_graph(7, chance, seed, directed=True) for chance in (0.4, 0.6, 0.8) for seed in range(40)]
    # Two complete halves, which hear each other fully one way and through one agent the other way.
    halves = nx.disjoint_union(nx.complete_graph(4, nx.DiGraph), nx.complete_graph(4, nx.DiGraph))
    halves.add_edges_from([*itertools.product(range(4), range(4, 8)), (4, 0), (4, 1)])
    for graph in (*graphs, halves, halves.reverse()):
        assert connectivity(graph).vertex == fewest(graph)


@pytest.mark.parametrize("name", TOPOLOGIES)
def test_every_topology_has_a_strongly_connected_form(name):
    for size in (1, 2, 16):
        graph = topology(name, size, directed=True)
        assert graph.is_directed() and nx.is_strongly_connected(graph)
    if name != "erdos-renyi":
        plain = topology(name, 16)
        assert nx.utils.edges_equal(graph.to_undirected().edges, plain.edges)
        assert is_balanced(graph)
        both_ways = nx.Graph(link for link in graph.edges if graph.has_edge(*link[::-1]))
        assert name == "complete" or not nx.cycle_basis(both_ways)


@pytest.mark.parametrize("degree", [3, 4])
def test_a_large_one_way_topology_is_balanced_with_most_links_one_way(degree):
    graph = topology("random-regular", 500, degree=degree, directed=True)
    assert nx.is_strongly_connected(graph)
    assert all(graph.in_degree[agent] == graph.out_degree[agent] for agent in graph)
    one_way = [link for link in graph.edges if not graph.has_edge(*link[::-1])]
    assert len(one_way) == 1000 if degree == 4 else len(one_way) > 750 / 2
