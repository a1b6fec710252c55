import networkx as nx
import numpy as np
import pytest
from made_runs import made_run
from scipy.spatial import KDTree

from shoal.report.network import network
from shoal.report.placement import layout
from shoal.systems.runs.display import View


def placed(graph):
    graph = nx.convert_node_labels_to_integers(graph)
    return layout(len(graph), np.array(graph.edges, dtype=np.intp).reshape(-1, 2))


def test_a_ring_of_four_is_a_square():
    assert placed(nx.cycle_graph(4)) == pytest.approx(np.array([[-1, 1], [1, 1], [1, -1], [-1, -1]]), abs=0.02)


@pytest.mark.parametrize(
    "graph",
    [
        nx.complete_graph(8),
        nx.star_graph(20),
        nx.path_graph(9),
        nx.empty_graph(5),
        nx.balanced_tree(2, 5),
        nx.star_graph(999),
        nx.cycle_graph(1000),
        nx.empty_graph(300),
        nx.grid_2d_graph(30, 30),
        nx.random_regular_graph(4, 1000, seed=0),
    ],
    ids=str,
)
def test_agents_do_not_hide_each_other(graph):
    places = placed(graph)
    assert np.abs(places).max() == pytest.approx(1)
    gaps = KDTree(places).query(places, k=2)[0][:, 1]
    assert np.quantile(gaps, 0.05) > 0.4 / np.sqrt(len(graph))


def test_the_links_of_isolated_agents_are_dropped():
    drawn = network(View(made_run(attacks={"4": 3.0, "2": 3.0}, alarms={"4": 4.0})))
    assert [role.label for role in drawn.roles] == ["healthy", "attacked, not caught", "healthy", "attacked, isolated"]
    assert sorted(drawn.dropped.tolist()) == [[0, 3], [2, 3]] and sorted(drawn.kept.tolist()) == [[0, 1], [1, 2]]


def test_a_dense_graph_is_sampled_and_says_so():
    drawn = network(View(made_run(nx.complete_graph(150), samples=2)))
    assert len(drawn.kept) + len(drawn.dropped) == 4000 and "4,000 of the 11,175 links" in drawn.caption
