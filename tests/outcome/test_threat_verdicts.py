"""The verdict under lies, attacks inside the loop, jamming and other optimisers."""

import math

import casadi as ca
import networkx as nx
import numpy as np
import pytest

from shoal.blocks.coordination import Cost
from shoal.blocks.coordination.optimizers import Bounds, Clipped
from shoal.report import report_html, verdict
from shoal.report.network import network
from shoal.systems import Agent, Bias, Control, Fleet, Ramp, Scaling, simulate_fleet, strict_feedback
from shoal.systems.attacks import Jam
from shoal.systems.fleet.links import Link
from shoal.systems.runs.display import View

INTEGRATOR = strict_feedback([[0.0]], [0.0])


def run_of(graph, duration, agents=None, **options):
    """By default agent j starts at 0.2 j, and its cost is least there."""
    agents = agents or [Agent(INTEGRATOR, 0.2 * j) for j in graph]
    return simulate_fleet(Fleet(graph, agents, **options), duration, backend="vm")


def lie(agent, value, **options):
    options = {"start": 20, "target": "message", **options}
    return [Scaling(agent, factor=0, **options), Bias(agent, size=value, **options)]


def test_a_lie_is_held_against_the_honest_optimum_and_its_bound():
    run = run_of(nx.complete_graph(6), 120, attacks=lie(5, 10.0), optimizer=Clipped(cap=1.0))
    (part,) = run.outcome.parts
    assert (part.honest, part.optimum, part.optimum_with_all) == (tuple("01234"), *map(pytest.approx, ([0.4], [0.5])))
    # Five edges pull with the cap of 1 each, against five curvatures of 2.
    assert (part.error, part.harm, part.harm_bound) == pytest.approx((0.5, 0.5, 0.5), abs=1e-3)
    said = verdict(run)
    assert said.level == "warning" and "agent 5 lied, which no test can see" in said.headline.lower()
    assert "within the clipped optimiser's bound of 0.5" in str(said) and "Missed" not in str(said)
    assert "With the cost of agent 5 counted too, the optimum is 0.5" in str(said)


def test_a_lie_without_a_bound_is_bad_and_drawn_on_its_edges():
    run = run_of(nx.cycle_graph(4), 60, attacks=lie(3, 2.0, to=[0]))
    assert verdict(run).level == "bad" and "has no bound" in str(run) and "lied to agent 0 from 20 s" in str(run)
    assert network(View(run)).lying.tolist() == [[3, 0]] and "carried a lie" in report_html(run)


def test_a_drifting_sensor_is_judged_by_true_positions():
    run = run_of(nx.cycle_graph(4), 100, attacks=[Ramp(3, slope=0.002, start=10, target="sensor")])
    # All believe that they are at the optimum 0.3 of all costs. The honest are, and their own optimum is 0.2.
    assert run.outcome.final["3"] == pytest.approx([0.3 - 0.18], abs=2e-3)
    assert (run.outcome.error, run.outcome.parts[0].error_with_all) == pytest.approx((0.1, 0), abs=2e-3)
    assert run.outcome.matching.unseen == ("3",) and "Missed" not in str(run)
    assert "unseen by any test; the honest agents settled at the optimum of all costs" in verdict(run).headline


def test_jamming_leaves_its_agent_honest_and_packets_are_counted():
    jam = Jam(0, start=5, end=8, to=[1])
    run = run_of(nx.cycle_graph(3), 60, attacks=[jam], link=Link(period=0.25))
    assert (run.summary["undetected"], run.outcome.parts[0].dishonest, verdict(run).level) == ([], (), "good")
    # Six directions send four packets a second, and two of them lose those of three seconds.
    packets = run.outcome.packets
    assert (packets.sent, packets.sent - packets.delivered) == (pytest.approx(1440, abs=6), pytest.approx(24, abs=2))
    assert f"{packets.sent:,} packets" in str(run) and "were jammed from 5 s to 8 s" in str(run)
    assert network(View(run)).jammed.tolist() == [[0, 1]] and "jammed link" in report_html(run)


def test_the_lag_behind_a_moving_optimum():
    # The gradient flow trails a ramp by 1/2 s, and the command filter by another 1/b = 1 s.
    agent = Agent(INTEGRATOR, 0.0, Cost(lambda s, t: (s - 0.1 * t) ** 2))
    run = run_of(nx.empty_graph(1), 40, [agent])
    (part,) = run.outcome.parts
    assert (part.optimum[0], part.speed, part.window.error) == pytest.approx((4, 0.1, 0.15), abs=1e-4)
    assert "trailed its moving optimum by up to 0.15" in verdict(run).headline and "1.5 s at its top" in str(run)


def test_the_lag_is_the_worst_of_the_window_and_not_the_last():
    agent = Agent(INTEGRATOR, 0.0, Cost(lambda s, t: (s - ca.sin(t)) ** 2))
    lag = 1 - 2 / (1j + 2) / (1j + 1)
    # The run ends as the position crosses the optimum.
    run = run_of(nx.empty_graph(1), 16 * math.pi - np.angle(lag), [agent])
    assert run.outcome.error < 1e-4 and run.outcome.window_error == pytest.approx(abs(lag), rel=1e-3)


def test_allocation_gives_shares_bounds_and_balance():
    bounds = [Bounds(high=1.0), None, None]
    agents = [Agent(INTEGRATOR, 0.0, Cost(lambda s: s**2), bounds=own, demand=2.0) for own in bounds]
    run = run_of(nx.cycle_graph(3), 120, agents, optimizer="allocation")
    (part,) = run.outcome.parts
    assert [part.shares[agent][0] for agent in "012"] == pytest.approx([1, 2.5, 2.5])
    assert part.at_bounds == ("0",) and part.imbalance == pytest.approx([0], abs=1e-3)
    assert "reached its optimal shares" in verdict(run).headline and "agent 0 is held by a bound" in str(run)
    assert "Supply less demand" in report_html(run)


def test_an_optimum_on_a_bound_is_reached():
    agents = [Agent(INTEGRATOR, 0.2 * j, bounds=Bounds(high=0.1) if j == 0 else None) for j in range(4)]
    run = run_of(nx.cycle_graph(4), 100, agents)
    assert run.outcome.optimum == pytest.approx([0.1]) and verdict(run).level == "good"


def test_one_way_links_get_arrowheads_at_the_agent_that_hears():
    drawn = network(View(run_of(nx.cycle_graph(3, nx.DiGraph), 1)))
    (links,) = drawn.links()
    tips = drawn.arrowheads(links)[:, 0]
    nearest = np.linalg.norm(tips[:, None] - drawn.places, axis=2).argmin(axis=1)
    assert links.pairs.tolist() == [[0, 1], [1, 2], [2, 0]] and nearest.tolist() == [1, 2, 0]


def test_an_isolated_agent_that_parks_where_its_false_sensor_says_is_told_to_be_still():
    attack = Bias(3, size=3.0, start=10, target="sensor")
    run = run_of(nx.cycle_graph(4), 80, attacks=[attack], control=Control("robust"))
    assert run.outcome.final["3"] == pytest.approx([-3], abs=1e-3)
    assert "ended 3 from its safe point 0, having hardly moved" in str(run) and verdict(run).level == "warning"
