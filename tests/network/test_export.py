"""Links, attacks, directed graphs and every optimiser as exported C."""

from dataclasses import replace

import casadi as ca
import networkx as nx
import numpy as np
import pytest
from exporting import drive, make, needs_make, simulate
from fleets import IDEAL, constant_lie, ideal_fleet, ring

from shoal.systems import (
    Agent,
    Bias,
    Control,
    Cost,
    EdgeLink,
    Fleet,
    Freeze,
    Jam,
    Link,
    Scaling,
    export_agent,
    export_fleet,
    simulate_fleet,
)

pytestmark = needs_make

ONE_WAY = nx.DiGraph([(1, 2), (2, 3), (3, 4), (4, 1), (1, 3), (2, 1)])


@pytest.mark.parametrize(
    ("optimizer", "graph"), [("primal-dual", ONE_WAY), ("clipped", ring()), ("trimmed", ring()), ("allocation", ring())]
)
def test_the_exported_program_gives_pythons_run(tmp_path, optimizer, graph):
    cost = Cost(lambda s, t, at: (s - at - 0.1 * t) ** 2, at=0)
    own = {"bounds": {"low": 0.1}, "demand": 0.5 if optimizer == "allocation" else None}
    agents = [Agent(IDEAL, 0.2 * j, cost.with_values(at=j), **own) for j in range(4)]
    edges = [EdgeLink((1, 2), trigger=0.05), EdgeLink((2, 3), up=lambda t: ca.sin(t) > -0.5)]
    attacks = [
        *constant_lie(2, 3, start=2.1, to=[3]),
        Jam(4, start=1.05, period=2, duty=0.3),
        Freeze(1, start=1.3, end=1.4, target="sensor"),
        Scaling(3, factor=0.5, target="actuator"),
        Bias(4, size=9, start=5.01),
    ]
    link = Link(0.25, delay=0.3, loss=0.3, quantum=0.01, edges=edges)
    fleet = Fleet(graph, agents, Control("robust"), attacks=attacks, optimizer=optimizer, link=link)
    program = simulate(make(export_fleet(fleet, tmp_path, duration=8.0)), "--events")
    run = simulate_fleet(fleet, 8.0, backend="vm")
    np.testing.assert_allclose(program.rows[:, 1:], run.positions[:, :, 0], atol=1e-5)
    assert program.events("agent4.switch.alarm") == pytest.approx([5.01])


@pytest.mark.parametrize(
    ("graph", "optimizer", "inputs", "outputs"),
    # y, r and at_wall, then the messages heard and the listeners; command and isolated, then the messages sent.
    [(ring(), "clipped", 3 + 2 * 3, 4 + 2 * 3), (ONE_WAY, "primal-dual", 3 + 2 * 4 + 2, 4 + 4)],
)
def test_an_agents_units_have_a_port_for_each_edge(tmp_path, graph, optimizer, inputs, outputs):
    fleet = replace(ideal_fleet(graph, optimizer=optimizer), control=Control("robust"))
    folder = make(export_agent(fleet, tmp_path))
    body = "SAY(DECISION_NU); SAY(DECISION_NY); SAY(CONTROLLER_NY);"
    assert drive(folder, ["controller.h", "decision.h"], body) == [inputs, outputs, 3]
