import networkx as nx
import pytest

from shoal.blocks import ModelError
from shoal.graphs import topology
from shoal.graphs.networks.topologies import TOPOLOGIES

RANDOM = ["random-regular", "erdos-renyi", "small-world", "scale-free", "geometric"]


@pytest.mark.parametrize("name", TOPOLOGIES)
def test_defaults_give_a_connected_simple_graph_of_any_size(name):
    for agents in (1, 2, 4, 8, 64) if name == "hypercube" else (*range(1, 13), 97):
        graph = topology(name, agents, weight=0.5)
        assert list(graph) == list(range(1, agents + 1))
        assert nx.is_connected(graph) and nx.number_of_selfloops(graph) == 0
        assert all(weight == 0.5 for *_, weight in graph.edges(data="weight"))


@pytest.mark.parametrize(
    ("name", "options", "edges"),
    [
        ("ring", {}, "ab af bc cd de ef"),
        ("Path", {}, "ab bc cd de ef"),
        ("star_graph", {}, "ab ac ad ae af"),
        ("grid", {"rows": 2}, "ab ad bc be cf de ef"),
        ("torus", {"rows": 2}, "ab ac ad bc be cf de df ef"),
        ("tree", {"degree": 3}, "ab ac ad be bf"),
        ("circulant", {"degree": 3}, "ab ad af bc be cd cf de ef"),
    ],
)
def test_shapes_follow_the_order_of_the_names(name, options, edges):
    assert [a + b for a, b in topology(name, list("abcdef"), **options).edges] == edges.split()


@pytest.mark.parametrize("name", RANDOM)
def test_the_seed_decides(name):
    first, again, other = (list(topology(name, 40, seed=seed).edges) for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("degree", [2, 3, 4, 27, 29])
def test_regular_graphs_are_regular(degree):
    for name in ("Random regular", "circulant"):
        assert {d for _, d in topology(name, 30, degree=degree).degree} == {degree}


@pytest.mark.parametrize(
    ("name", "agents", "options", "message"),
    [
        ("rnig", 4, {}, "no topology 'rnig'. Did you mean 'ring'"),
        ("ring", 0, {}, "number of agents must be a whole number from 1"),
        ("ring", 10**9, {}, "from 1 to 100,000"),
        ("ring", ["a", "a"], {}, "stand twice: a"),
        ("ring", 4, {"degree": 2}, "'ring' takes no degree"),
        ("ring", 4, {"weight": -1}, "weight must be greater than 0"),
        ("grid", 10, {"rows": 3}, "do not fill 3 equal rows. Take one of 1, 2, 5, 10"),
        ("hypercube", 10, {}, "such as 8 or 16"),
        ("random-regular", 7, {"degree": 3}, "must be even.*Take 2 or 4"),
        ("random-regular", 4, {"degree": 4}, "from 2 to 3, not 4"),
        ("erdos-renyi", 50, {"probability": 0.001}, "was connected. Raise its probability"),
        ("complete", 50_000, {}, "the limit is 2,000,000"),
    ],
)
def test_refusals(name, agents, options, message):
    with pytest.raises(ModelError, match=message):
        topology(name, agents, **options)
