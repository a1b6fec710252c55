import itertools
import math
import random

import networkx as nx
import numpy as np
import pytest

from shoal.blocks import ModelError
from shoal.graphs import connectivity, parts, topology
from shoal.graphs.networks import cuts
from shoal.graphs.networks.checks import Connectivity, check_graph


def test_clean_copy():
    graph = nx.MultiGraph()
    graph.add_nodes_from([("x", 1), "b", 3, "alone"])
    graph.add_edges_from([(3, "b"), (3, "b", {"weight": np.float32(0.5)}), (3, 3), (("x", 1), 3, {"weight": 0})])
    graph.add_edge("b", ("x", 1), Weight=4)
    clean = check_graph(graph)
    assert list(clean) == list(graph) and not clean.is_multigraph()
    assert list(clean.edges(data="weight")) == [(("x", 1), "b", 4.0), ("b", 3, 1.5)]
    assert graph.number_of_edges() == 5


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        ([(1, 2)], "must be a networkx graph, not list"),
        (nx.Graph(), "no nodes"),
        (nx.Graph([(1, "1")]), "1 and '1' would both be the agent '1'"),
        (nx.Graph([("a", "b", {"weight": -2})]), "'a' and 'b' has the weight -2. A negative weight drives"),
        (nx.MultiGraph([(1, 2, {"weight": 3}), (1, 2, {"weight": -1})]), "negative"),
        *((nx.Graph([(1, 2, {"weight": w})]), "not a finite number") for w in (math.nan, math.inf, "2", None, 1j)),
    ],
)
def test_refusals_give_the_reason(graph, message):
    with pytest.raises(ModelError, match=message):
        check_graph(graph)


@pytest.mark.parametrize(
    ("name", "agents", "algebraic", "vertex"),
    [
        ("line", 2, 2, 1),
        ("ring", 4, 2, 2),
        ("ring", 3000, 4 * math.sin(math.pi / 3000) ** 2, 2),
        ("line", 1000, 4 * math.sin(math.pi / 2000) ** 2, 1),
        ("star", 500, 1, 1),
        ("wheel", 301, 1 + 4 * math.sin(math.pi / 300) ** 2, 3),
        ("complete", 210, 210, 209),
        ("hypercube", 512, 2, 9),
        ("grid", 900, 4 * math.sin(math.pi / 60) ** 2, 2),
        ("torus", 900, 4 * math.sin(math.pi / 30) ** 2, 4),
    ],
)
def test_closed_forms(name, agents, algebraic, vertex):
    found = connectivity(topology(name, agents, weight=2.5))
    assert found.algebraic == pytest.approx(2.5 * algebraic, rel=1e-8)
    assert (found.vertex, found.survives, found.exact) == (vertex, vertex - 1, True)


def test_weighted_random_graph_against_a_dense_solve():
    graph, chance = topology("random-regular", 600), random.Random(3)
    for *_, data in graph.edges(data=True):
        data["weight"] = 10 ** chance.uniform(-1, 1)
    expected = np.linalg.eigvalsh(nx.laplacian_matrix(graph).toarray())[1]
    assert connectivity(graph).algebraic == pytest.approx(expected, rel=1e-9)


def test_vertex_connectivity_of_every_graph_up_to_seven_nodes():
    for graph in nx.graph_atlas_g()[2:]:
        if nx.is_connected(graph):
            assert cuts.vertex_connectivity([list(graph[v]) for v in graph]) == (nx.node_connectivity(graph), True)


def joined(chance, size, degree, cut):
    """Two well-knit halves that meet only in `cut` further nodes: the least degree does not show the bottleneck."""
    graph = nx.disjoint_union(*(nx.random_regular_graph(degree, size, seed=chance) for _ in range(2)))
    for node, offset in itertools.product(range(2 * size, 2 * size + cut), (0, size)):
        graph.add_edges_from((node, offset + other) for other in chance.sample(range(size), degree // 2 + 1))
    return nx.relabel_nodes(graph, dict(enumerate(chance.sample(range(len(graph)), len(graph)))))


def test_vertex_connectivity_against_networkx():
    chance = random.Random(0)
    graphs = [joined(chance, 14, degree, cut) for degree in (3, 4, 6, 11) for cut in range(1, degree + 1)]
    graphs += [nx.random_geometric_graph(30, 0.45, seed=chance) for _ in range(25)]
    graphs += [nx.watts_strogatz_graph(30, 4, 0.03, seed=chance) for _ in range(15)]
    for graph in graphs:
        assert connectivity(graph).vertex == nx.node_connectivity(graph)


@pytest.mark.parametrize("name", ["random-regular", "circulant"])
def test_effort_grows_nearly_in_step_with_the_graph(name):
    def effort(agents):
        graph = topology(name, range(agents))
        search = cuts._Search([list(graph[v]) for v in graph])
        assert search.up_to(4, limited=False) == 4
        return search.effort

    assert effort(3000) < 20 * effort(300)


def test_a_bound_is_called_a_bound(monkeypatch):
    graph = topology("circulant", 100, degree=20)
    assert connectivity(graph).vertex == 20
    monkeypatch.setattr(cuts, "EFFORT", 0)
    found = connectivity(graph)
    assert (found.vertex, found.exact) == (8, False) and "vertex connectivity at least 8" in str(found)


def test_an_edge_of_weight_zero_holds_nothing_together():
    graph = nx.cycle_graph(4)
    graph.edges[0, 1]["weight"] = 0
    assert str(connectivity(graph)).endswith("vertex connectivity 1: one lost agent can split the fleet.")
    graph.edges[2, 3]["weight"] = 0
    assert connectivity(graph) == connectivity(nx.empty_graph(1)) == Connectivity(0.0, 0)


def test_parts_after_isolation():
    ring = topology("ring", 7)
    assert parts(ring) == [[1, 2, 3, 4, 5, 6, 7]]
    assert parts(ring, without=[2, "5"]) == [[1, 6, 7], [3, 4]]
    assert parts(ring, without=ring) == []
    with pytest.raises(ModelError, match="no agent '9'"):
        parts(ring, without=[9])
