"""The keys of links, optimisers, targets and disturbances, from a file and as dotted keys."""

import math
import pickle

import casadi as ca
import pytest

from shoal.cli.vary import grids
from shoal.systems import Scenario, ScenarioError, compile_fleet
from shoal.systems.scenarios.keys import unit_of

TEXT = """\
duration = 10
seed = 7
constants = { gust = 0.5, cycle = 4 }

[plant]
model = "benchmark"
disturbance = "gust*sin(t) + i*x2"

[control]
design = "robust"
nonlinear_damping = 0.002
on_wall = "stop"

[optimizer]
kind = "clipped"
cap = 2

[link]
period = 0.1
delay = 0.05
loss = 0.2
quantum = 0.001
on_silence = "Drop"

[[link.edge]]
between = ["ANN", "bo"]
trigger = 0.01
up = "mod(t, cycle) < 3"

[graph]
topology = "ring"

[agents]
names = ["ann", "bo", "cy"]
start = "i/10"
cost = "(s - start - gust*t)^2"

[[attack]]
agent = "ann"
kind = "bias"
size = 1
target = "message"
field = "multiplier"
to = "Bo"

[[attack]]
agent = "cy"
kind = "jam"
period = 2
duty = 0.25
"""


@pytest.fixture(scope="module")
def scenario():
    return Scenario.from_toml(TEXT)


def value(expression):
    return float(ca.evalf(expression))


def test_each_key_reaches_its_object(scenario):
    fleet = pickle.loads(pickle.dumps(scenario.to_fleet()))
    link, (edge,), (lie, jam) = fleet.link, fleet.link.edges, fleet.attacks
    assert (fleet.control.nonlinear_damping, fleet.control.on_wall) == (0.002, "stop")
    assert (fleet.optimizer.kind, fleet.optimizer.cap) == ("clipped", 2)
    assert (link.period, link.delay, link.loss, link.quantum, link.on_silence) == (0.1, 0.05, 0.2, 0.001, "drop")
    assert (link.seed, tuple(edge.between), edge.trigger) == (7, ("ann", "bo"), 0.01)
    assert [value(edge.up(t)) for t in (2.5, 3.5, 4.5)] == [1, 0, 1]
    assert (lie.target, lie.field, lie.to, jam.period, jam.duty) == ("message", "multiplier", ("bo",), 2, 0.25)
    disturbance = fleet.agents["bo"].plant.disturbance
    assert value(disturbance(1.0, 2.0, [ca.SX(0), ca.SX(3)])) == pytest.approx(0.5 * math.sin(1) + 6)
    assert fleet.timed


def test_it_is_written_back_in_format_1(scenario):
    text = scenario.to_toml()
    assert text.startswith("format = 1\n") and "\n[[link.edge]]\n" in text
    assert Scenario.from_toml(text) == scenario


def test_dotted_keys_reach_tables_inside_tables(scenario):
    changes = {"link.edge.2": {"between": ["bo", "cy"]}, "link.edge.loss": 0.5, "link.edge.1.delay": 1}
    changed = scenario.override(changes)
    assert [(edge.loss, edge.delay) for edge in changed.to_fleet().link.edges] == [(0.5, 1), (0.5, None)]
    assert changed.get("link.edge[1].between") == ["bo", "cy"]
    assert scenario.override({"link": None}).to_fleet().link is None


def test_the_unit_of_a_key():
    keys = ("attack.1.start", "link.edge.delay", "control.c[1]", "link.loss", "constants.gust", "agent4.plant.theta")
    assert [unit_of(key) for key in keys] == ["s", "s", "1/s", "", "", ""]


def test_bounds_and_demand_differ_between_agents(scenario):
    changes = {
        "optimizer": "allocation",
        "attack": [],
        "agents.cost": "s^2",
        "agents.demand": "i/10",
        "agents.bounds": {"low": "-i", "high": 5},
        "agent.cy.bounds.high": math.inf,
    }
    changed = scenario.override(changes)
    agents = Scenario.from_toml(changed.to_toml()).to_fleet().agents.values()
    found = [[float(ca.DM(each)) for each in (a.demand, a.bounds.low, a.bounds.high)] for a in agents]
    assert found == [[0.1, -1, 5], [0.2, -2, 5], [0.3, -3, math.inf]]


def test_another_kind_sheds_the_keys_of_the_earlier_one(scenario):
    changes = {"optimizer.kind": "trimmed", "optimizer.tau": 2, "control.design": "filtered", "attack.1.field": None}
    changed = scenario.override(changes)
    assert changed.get("optimizer") == {"kind": "trimmed", "tau": 2}
    assert changed.get("control") == {"design": "filtered", "on_wall": "stop"}
    with pytest.raises(ScenarioError, match=r"optimizer\.cap: the optimiser 'trimmed' does not take this key"):
        scenario.override({"optimizer.cap": 3, "optimizer.kind": "trimmed"})


def test_varying_a_number_needs_no_other_model(scenario):
    compiled = compile_fleet(scenario.to_fleet(), "vm")
    varied = grids(
        [
            "control.nonlinear_damping=0,0.1",
            "optimizer.cap=1,3",
            "link.period=0.2,0.5",
            "link.delay=0.01,0.08",
            "link.loss=0.1,0.3",
            "link.quantum=0.01,0.1",
            "link.seed=1,2",
            "link.edge.trigger=0.02,0.2",
            "attack.2.period=1,3",
            "attack.2.duty=0.1,0.9",
        ]
    )
    changes = [{key: value} for key, values in varied.items() for value in values]
    assert [change for change in changes if not compiled.accepts(scenario.override(change).to_fleet())] == []


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"link.loss": 20}, r"link\.loss: found 20, expected a number"),
        ({"link.edge.between": ["ann"]}, r"link\.edge\.1\.between: found \["),
        ({"link.edge.between": ["ann", "bob"]}, r"link\.edge\.1\.between: found 'bob', .* Did you mean 'bo'"),
        ({"link.edge.up": "x1 > 0"}, r"link\.edge\.1\.up: Unknown name 'x1'"),
        ({"link.edge.up": ["t", "t"]}, "expected a single number"),
        ({"link.edge.3.loss": 0}, r"The scenario has 1, and the first is link\.edge\.1"),
        ({"link.up": "t"}, r"It is a key of link\.edge"),
        ({"plant.disturbance": "x3"}, r"plant\.disturbance: Unknown name 'x3'"),
        ({"optimizer.kind": "clip"}, "Did you mean 'clipped'"),
        ({"optimizer.cap": -1}, r"optimizer\.cap: found -1, expected a number above 0"),
        ({"attack.1.target": "sensors"}, "Did you mean 'sensor'"),
        ({"attack.1.to": ["dan"]}, r"attack\.1\.to: found 'dan'"),
        ({"attack.2.duty": "2*i"}, r"attack\.2\.duty: found 6\.0, expected a number from 0 to 1"),
        ({"agent.bo.control.on_wall": "leave"}, "unknown key 'on_wall'.* It is a key of control"),
        ({"solver.rtol": 2}, "rtol"),
    ],
    ids=str,
)
def test_a_fault_names_its_key(scenario, changes, message):
    with pytest.raises(ScenarioError, match=message):
        scenario.override(changes)
