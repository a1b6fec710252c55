from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from fleets import IDEAL, ideal_fleet, references
from scipy.integrate import solve_ivp

from shoal.blocks import ModelError
from shoal.blocks.coordination.optimizers.primal_dual import least_eta
from shoal.systems import Agent, Bias, Control, Diagnosis, Fleet, check_fleet, hidden_bias, quadratic, simulate_fleet
from shoal.systems.fleet.links import EdgeLink, Link


def one_way_ring(count):
    return nx.cycle_graph(count, nx.DiGraph)


def unbalanced(count=5, seed=0):
    random, graph = np.random.default_rng(seed), one_way_ring(count)
    graph.add_edges_from(random.integers(count, size=(count, 2)).tolist())
    graph.remove_edges_from(list(nx.selfloop_edges(graph)))
    nx.set_edge_attributes(graph, {edge: random.uniform(0.5, 2) for edge in graph.edges}, "weight")
    return graph


def run_of(fleet, duration):
    return simulate_fleet(fleet, duration, backend="vm")


def test_the_agents_balance_the_graph_by_the_stated_law():
    graph, centres = unbalanced(), 0.2 * np.arange(5)
    heard = nx.to_numpy_array(graph).T

    def rates(t, state):
        y, v, b = state.reshape(3, 5)
        laplacian = np.diag(heard @ b) - heard * b
        descent = -2 * (y - centres) - laplacian @ (v + 5 * y)
        return np.concatenate([descent, laplacian @ y, heard @ b - heard.sum(axis=0) * b])

    run = run_of(ideal_fleet(graph, control=Control(eta=4)), 20)
    expected = solve_ivp(rates, (0, 20), [*centres, *[0] * 5, *[1] * 5], t_eval=run.t, rtol=1e-10, atol=1e-12).y.T
    assert np.ptp(expected[-1, 10:]) > 0.3
    np.testing.assert_allclose(references(run), expected[:, :5], atol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_an_unbalanced_fleet_of_ten_reaches_its_optimum_on_the_default_eta(seed):
    run = run_of(ideal_fleet(unbalanced(10, seed)), 2000)
    np.testing.assert_allclose(run.positions[-1], 0.9, atol=1e-5)
    assert (run.summary["alarms"], run.summary["warnings"]) == ([], [])


@pytest.mark.parametrize(("count", "published"), [(5, 0.5), (10, 8), (20, 38)])
def test_the_least_eta_of_a_one_way_ring_is_where_a_root_crosses(count, published):
    def growth(eta):
        eigenvalues = 1 - np.exp(2j * np.pi * np.arange(1, count) / count)
        return max(np.roots([1, 2 + (1 + eta) * value, value**2]).real.max() for value in eigenvalues)

    fleet = ideal_fleet(one_way_ring(count))
    least = least_eta(fleet.task)
    assert growth(0.99 * least) > 0 > growth(1.01 * least)
    assert least == pytest.approx(published, rel=0.1, abs=0.2)
    assert growth(fleet.control_of(0).eta) < 0
    statuses = [check_fleet(replace(fleet, control=Control(eta=k * least)))["stability"].status for k in (0.95, 1.05)]
    assert statuses == ["failed", "ok"]


def test_a_flow_that_the_check_calls_unstable_swings_ever_wider():
    fleet = ideal_fleet(one_way_ring(10), control=Control(eta=2.5))
    run = run_of(fleet, 400)
    errors = np.abs(run.positions[:, :, 0] - 0.9).max(axis=1)
    assert errors[-1] > 10 * errors[100]
    assert any("unstable" in warning for warning in run.summary["warnings"])


def test_the_default_eta_is_stable_for_unequal_costs():
    agents = [Agent(IDEAL, j / 8, quadratic(j / 8, weight)) for j, weight in enumerate([9, 0.1] * 4)]
    run = run_of(Fleet(one_way_ring(8), agents), 30_000)
    np.testing.assert_allclose(run.positions[-1], np.average(np.arange(8) / 8, weights=[9, 0.1] * 4), atol=1e-5)


@pytest.mark.parametrize("link", [None, Link(period=0.5, delay=0.2, loss=0.2)], ids=["perfect", "poor"])
def test_the_rest_balance_anew_once_an_agent_is_isolated(link):
    # Agent 0 does not hear agent 3, so it must be told that this edge is gone.
    graph = nx.DiGraph([(0, 1), (1, 2), (2, 0), (0, 2), (0, 3), (3, 1)])
    run = run_of(ideal_fleet(graph, link=link, attacks=[Bias(3, size=5, start=20)]), 150)
    assert run.summary["isolated"] == ["3"]
    np.testing.assert_allclose(run.positions[-1, :3], 0.2, atol=1e-5)


def test_the_hidden_bias_of_a_directed_fleet_is_just_hidden():
    fleet = ideal_fleet(unbalanced(), diagnosis=Diagnosis(tolerance=1e-9))
    found = hidden_bias(fleet, 2)
    alarms = [
        run_of(replace(fleet, attacks=[Bias(2, size=share * found.bias, start=1)]), 200).summary["alarms"]
        for share in (0.98, 1.02)
    ]
    assert list(map(len, alarms)) == [0, 1]


@pytest.mark.parametrize(("count", "status"), [(3, "ok"), (7, "failed")])
def test_the_check_tells_whether_an_allocation_is_stable_on_a_directed_graph(count, status):
    agents = [Agent(IDEAL, 0, quadratic(j), demand=1) for j in range(count)]
    fleet = Fleet(one_way_ring(count), agents, optimizer="allocation")
    error = np.abs(run_of(fleet, 80).positions[-1, :, 0] - (np.arange(count) - (count - 1) / 2 + 1)).max()
    assert check_fleet(fleet)["stability"].status == status
    assert (error < 1e-5) == (status == "ok")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"graph": nx.DiGraph([(0, 1), (1, 2)])}, "not strongly connected"),
        ({"control": Control("paper")}, "paper design .* cannot take a directed graph"),
        ({"optimizer": "clipped"}, "both ends of each edge"),
        ({"diagnosis": Diagnosis(["energy"], theta_bound=1)}, "no known bound on a directed graph"),
        ({"link": Link(edges=[EdgeLink((1, 0), period=1)])}, "no such edge. It has the reverse"),
        ({"attacks": [Bias(1, size=1, target="message", to=[0])]}, "agent '0', which does not hear it"),
    ],
)
def test_what_has_no_proof_on_a_directed_graph_is_refused(options, words):
    with pytest.raises(ModelError, match=words):
        replace(ideal_fleet(one_way_ring(3)), **options)
