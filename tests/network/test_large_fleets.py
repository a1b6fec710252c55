"""The defaults of a large fleet come by quicker ways than those of a small one, and must be the same."""

import networkx as nx
import numpy as np
import pytest
from fleets import ideal_fleet
from scipy import sparse
from scipy.linalg import null_space

from shoal.blocks.coordination.optimizers import Clipped, clipped, modes
from shoal.blocks.coordination.optimizers.congestion import least_congestion
from shoal.graphs import topology
from shoal.graphs.networks import balance
from shoal.systems.theory.checks import fleet_warnings

SIZE = 320


def weighted(graph):
    draws = np.random.default_rng(0)
    nx.set_edge_attributes(graph, {edge: draws.uniform(0.5, 2) for edge in graph.edges}, "weight")
    return graph


def nearly_two_way():
    graph = nx.cycle_graph(SIZE).to_directed()
    graph.add_edge(0, SIZE // 2)
    return graph


DIRECTED = {
    "ring": lambda: weighted(topology("ring", SIZE, directed=True)),
    "torus": lambda: topology("torus", SIZE, directed=True),
    "circulant": lambda: weighted(topology("circulant", SIZE, directed=True)),
    "mixed": lambda: weighted(topology("erdos-renyi", SIZE, directed=True)),
    "ring with chords": lambda: nx.compose(
        nx.cycle_graph(SIZE, nx.DiGraph), nx.gnm_random_graph(SIZE, SIZE // 2, seed=0, directed=True)
    ),
    "nearly two-way": nearly_two_way,
}


@pytest.mark.parametrize("kind", DIRECTED)
def test_the_least_gain_is_where_a_root_of_the_dense_spectrum_crosses(kind, monkeypatch):
    graph = DIRECTED[kind]()
    heard = balance.balanced_adjacency(graph)
    laplacian = sparse.diags_array(heard.sum(axis=1)) - heard
    eigenvalues = balance.laplacian_eigenvalues(graph)
    if kind in ("ring", "torus", "circulant", "mixed"):
        monkeypatch.setattr(np.linalg, "eigvals", lambda _: pytest.fail("all eigenvalues were computed"))

    def growth(curvature, gain):
        a = curvature + gain * eigenvalues
        larger = -(a + np.sqrt(a**2 - 4 * eigenvalues**2) * np.sign(a.real)) / 2
        return max(larger.real.max(), (eigenvalues**2 / larger).real.max())

    for curvature in (2.0, 30.0):
        gain = modes.least_gain(laplacian, curvature, 1.5)
        assert growth(curvature, 1.0001 * gain) < 0
        assert gain == 1.5 or growth(curvature, 0.9999 * gain) > 0


@pytest.mark.parametrize("kind", DIRECTED)
def test_the_balance_is_the_null_vector(kind):
    graph = DIRECTED[kind]()
    sent = nx.to_numpy_array(graph)
    (expected,) = null_space(sent.T - np.diag(sent.sum(axis=1))).T
    assert list(balance.balancing_weights(graph).values()) == pytest.approx(expected / expected.mean(), rel=1e-8)
    assert kind != "mixed" or balance._by_steps(sparse.csr_array(sent)) is not None


def test_a_graph_whose_balance_underflows_gets_an_eta_and_a_warning():
    """Each agent hears the next through one edge and is heard through a hundred times its weight."""
    graph = nx.DiGraph()
    for agent in range(99):
        graph.add_weighted_edges_from([(agent, agent + 1, 0.01), (agent + 1, agent, 1.0)])
    fleet = ideal_fleet(graph)
    assert np.isfinite(fleet.control_of(0).eta)
    assert any("will not agree" in warning for warning in fleet_warnings(fleet))
    assert not any("will not agree" in warning for warning in fleet_warnings(ideal_fleet(DIRECTED["torus"]())))


@pytest.mark.parametrize("kind", ["random-regular", "ring", "torus", "star", "scale-free"])
def test_the_pull_by_flows_is_that_of_the_linear_programme(kind, monkeypatch):
    centres = np.random.default_rng(1).normal(size=60) + np.linspace(0, 2, 60)
    fleet = ideal_fleet(weighted(topology(kind, 60)), centres, optimizer=Clipped(cap=1.0))
    monkeypatch.setattr(clipped, "_MOST_PROGRAMMED", 0)
    assert clipped._needed_pull(fleet.task) == pytest.approx(np.abs(clipped._least_pulls(fleet.task)).max(), rel=1e-6)


def test_a_bridge_carries_all_that_one_side_gives_and_without_it_no_pull_is_enough():
    graph, given = nx.barbell_graph(5, 0), np.repeat([1.0, -1.0], 5)
    graph.edges[4, 5]["weight"] = 1e-3
    assert least_congestion(nx.to_scipy_sparse_array(graph), given) == pytest.approx(5e3)
    graph.remove_edge(4, 5)
    assert least_congestion(nx.to_scipy_sparse_array(graph), given) == np.inf
    assert least_congestion(nx.to_scipy_sparse_array(graph), 0 * given) == 0
