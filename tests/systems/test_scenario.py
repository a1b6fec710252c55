"""Every option of a fleet can be reached from a scenario, and a scenario stands alone."""

import dataclasses
import math
import pickle
import shutil

import casadi as ca
import networkx as nx
import numpy as np
import pytest

from shoal.systems.attacks import ATTACKS, SensorNoise
from shoal.systems.fleet.description import Agent, Control, Diagnosis, Fleet, Funnel
from shoal.systems.scenarios.keys import parse_setting, parse_value
from shoal.systems.scenarios.scenario import Scenario
from shoal.systems.scenarios.schema import ROOT
from shoal.systems.scenarios.tables import layouts_within

BASE = {
    "duration": 10,
    "plant": {"model": "benchmark", "order": 2},
    "graph": {"topology": "ring"},
    "agents": {"count": 4, "start": "i/10"},
}


def fleet(**tables):
    return Scenario.from_dict({**BASE, **tables}).to_fleet()


def cost_at(agent, s):
    return float(agent.objective.form(agent.plant.size).value(s, agent.objective.values()))


def signal_at(attack, t, x):
    parameters = {name: ca.DM(value) for name, value in attack.parameters.items()}
    return ca.evalf(attack.signal(t, [ca.SX(ca.DM(stage)) for stage in x], **parameters)).full().ravel()


@pytest.mark.parametrize("name", Scenario.builtins())
def test_a_built_in_survives_text_and_pickling(name):
    scenario = Scenario.load(name)
    assert scenario.name == name
    assert Scenario.from_toml(scenario.to_toml()) == scenario
    again = pickle.loads(pickle.dumps(scenario))
    assert (again, again.name, hash(again)) == (scenario, name, hash(scenario))
    assert again.to_fleet().edges == scenario.to_fleet().edges
    assert pickle.loads(pickle.dumps(scenario.to_fleet())).names == scenario.to_fleet().names


@pytest.mark.parametrize("name", ["rov-secure", "rov-filtered"])
def test_the_defaults_shown_in_comments_are_the_defaults(name):
    from shoal.systems.scenarios.catalogue import builtin_text

    shown = ("# c =", "# eta", "# gamma", "# funnel", "# bandwidth", "# safe")
    lines = [line[2:] if line.startswith(shown) else line for line in builtin_text(name).splitlines()]
    stated = Scenario.from_toml("\n".join(lines))
    assert stated.get("control.gamma_theta") is not None
    assert repr(stated.to_fleet().control_of(1)) == repr(Scenario.load(name).to_fleet().control_of(1))


def test_the_papers_attack():
    (attack,) = Scenario.load("rov-secure").to_fleet().attacks
    expected = math.exp(0.5) * np.array([math.sin(33), math.cos(33), -math.sin(33), -math.cos(33)])
    assert (attack.agent, attack.start) == ("4", 30)
    assert signal_at(attack, 33, np.zeros((2, 4))) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("described", "table", "python_only"),
    [
        (Control, "control", ("design_keys",)),
        (Funnel, "control.funnel", ()),
        (Diagnosis, "diagnosis", ()),
        (SensorNoise, "noise", ()),
        (Agent, "agent", ("blocks", "gains")),
        (Fleet, "", ("blocks", "attacks")),
        *((attack, "attack", ("parameters",)) for attack in ATTACKS.values()),
    ],
)
def test_every_field_has_a_key(described, table, python_only):
    keys = dict(layouts_within(ROOT))[table].every_key()
    fields = {field.name for field in dataclasses.fields(described) if field.init}
    assert fields - set(python_only) <= set(keys)


def test_a_plant_from_formulas():
    plant = {
        "model": "strict-feedback",
        "size": 2,
        "theta": [2, "-k"],
        "phi": [0, [["x1[0]*x2[1]", 0], [1, "sin(x2[0])"]]],
        "beta": [[2, 0], ["x1[1]", 1]],
        "drift": "-k*x2",
        "coordinates": ["east", "north"],
        "limits": 5,
    }
    model = fleet(plant=plant, constants={"k": 3}).agents["1"].plant
    rate = model.dynamics.rate([1, 2, 3, 4], [5, 6], model.theta).full().ravel()
    assert rate == pytest.approx([3, 4, 10 - 9 + 8, 16 - 12 + 2 - 3 * math.sin(3)])
    assert (model.coordinates, model.limits.tolist()) == (("east", "north"), [5, 5])


def test_a_plant_with_nothing_unknown():
    model = fleet(plant={"phi": [0, 0], "drift": "-x1"}).agents["1"].plant
    assert model.dynamics.rate([1, 2], 5, model.theta).full().ravel().tolist() == [2, 4]


def test_vehicle_options():
    plant = {"model": "BlueROV2 Wu", "unknown_inertia": True, "limits": [40, 40, 40, 5], "current": [0.1, 0, 0]}
    model = fleet(plant=plant).agents["2"].plant
    assert (model.name, len(model.theta), model.limits[3], model.current[0]) == ("bluerov2-wu", 13, 5, 0.1)


def test_mixed_plants_and_own_settings():
    made = fleet(
        plants={"Low": {"model": "benchmark", "order": 1}, "high": {"model": "benchmark", "order": 3}},
        control={"c": 3, "funnel": {"floor": 0.5, "rate": 0.1}},
        agents={"count": 5, "start": "i/10", "plant": ["Low", "high"], "control": {"gamma_pi": 4}},
        agent=[
            {"name": 5, "plant": {"theta": [1, 2]}, "control": {"c": [5, 6], "funnel": {"floor": 0.7}}},
            {"name": 4, "higher_states": [7, 8], "safe": "start + 1", "offset": -1, "reference": 0.3},
        ],
    )
    assert [agent.plant.order for agent in made.agents.values()] == [1, 3, 1, 3, 2]
    own, other, fourth = made.control_of(5), made.control_of(1), made.agents["4"]
    assert (own.c.tolist(), own.funnel.floor, own.funnel.rate, own.gamma_pi) == ([5, 6], 0.7, 0.1, 4)
    assert (other.c.tolist(), other.funnel.floor) == ([3], 0.5)
    assert made.agents["5"].plant.theta.tolist() == [1, 2]
    assert [*fourth.state, *fourth.safe, *fourth.offset, *fourth.reference] == [0.4, 7, 8, 1.4, -1, 0.3]


def test_costs():
    made = fleet(
        plant={"model": "rov"},
        constants={"Q": np.diag([1, 2, 3, 4]) + np.eye(4, k=1), "w": 1},
        agents={
            "count": 4,
            "start": [1, 0, 0, 0],
            "constants": {"w": "10*i"},
            "cost": "w*(s - start) @ Q @ (s - start)",
        },
        agent=[{"name": 3, "cost": {"kind": "quadratic", "center": 1, "weight": "w"}}, {"name": 4, "cost": "Huber"}],
    )
    values = [cost_at(agent, [2, 2, 0, 0]) for agent in made.agents.values()]
    assert values == pytest.approx([10 * 11, 20 * 11, 30 * 4, 2 * (math.sqrt(6) - 1)])


def test_every_kind_of_attack():
    options = {
        "bias": {"size": 1},
        "ramp": {"slope": "i"},
        "sine": {"size": 1, "frequency": 2, "phase": "pi/2"},
        "exponential": {"rate": 0.1},
        "scaling": {"factor": 1.5},
        "freeze": {},
        "replay": {"length": 2, "samples": 5},
        "noise": {"size": 1, "bandwidth": 2, "seed": 3},
        "stealthy": {"fraction": 0.5, "direction": -1},
        "table": {"times": [0, 1], "values": [0, 2]},
        "formula": {"signal": "u*(t - t0)", "taps": {"u": "agent3.inner.u"}},
        "jam": {"period": 2, "duty": 0.5},
    }
    assert options.keys() == ATTACKS.keys()
    attacks = fleet(attack=[{"agent": 2, "kind": k, "start": 5, "end": 6, **o} for k, o in options.items()]).attacks
    assert [(a.kind, a.agent, a.start, a.end) for a in attacks] == [(kind, "2", 5, 6) for kind in options]
    assert (attacks[1].slope, attacks[2].phase, attacks[7].seed) == ((2,), math.pi / 2, 3)


def test_attacks_in_turn():
    attacks = fleet(attack={"agent": [3, 1], "start": 2, "end": 3, "stagger": 4, "signal": "i*x2 + t - t0"}).attacks
    assert [(a.agent, a.start, a.end) for a in attacks] == [("3", 2, 3), ("1", 6, 7)]
    assert [signal_at(a, 6.5, [[0], [10]])[0] for a in attacks] == [34.5, 10.5]


def test_a_generated_fleet():
    scenario = Scenario.load("rov-swarm", {"agents.count": 1000, "attack.agent.random": 10})
    large, small = scenario.to_fleet(), Scenario.load("rov-swarm").to_fleet()
    starts = np.array([agent.start for agent in large.agents.values()])
    assert len(scenario.to_toml()) < 1000
    assert {degree for _, degree in large.graph.degree} == {4}
    assert len({attack.agent for attack in large.attacks}) == 10
    assert (starts >= [-1, -1, 0, -0.5]).all() and (starts <= [1, 1, 2, 0.5]).all()
    assert starts.std(axis=0) == pytest.approx(np.array([2, 2, 2, 1]) / math.sqrt(12), rel=0.06)
    assert small.agents["77"].start.tolist() == starts[76].tolist()
    other = Scenario.load("rov-swarm", {"seed": 1}).to_fleet()
    assert other.edges != small.edges and other.agents["77"].start[0] != starts[76, 0]


def test_a_draw_for_a_size_is_one_a_coordinate_and_for_a_frequency_one_for_all():
    draw = {"low": 1, "high": 2}
    table = {"agent": 1, "kind": "sine", "size": draw, "frequency": draw}
    (attack,) = fleet(plant={"model": "rov"}, attack=table).attacks
    assert len(set(attack.size)) == 4 and np.ndim(attack.frequency) == 0


def test_normal_draws():
    starts = [a.start[0] for a in fleet(agents={"count": 600, "start": {"mean": 5, "std": 2}}).agents.values()]
    assert (np.mean(starts), np.std(starts)) == pytest.approx((5, 2), abs=0.25)


def test_named_files_are_read_in(tmp_path, monkeypatch):
    folder = tmp_path / "study"
    (folder / "data").mkdir(parents=True)
    graph = nx.Graph([("b", "José", {"weight": 0.5}), ("José", "007")])
    graph.add_node("alone")
    nx.write_graphml(graph, folder / "data" / "net.graphml")
    (folder / "push.csv").write_text("Trial 3\ntime;Z;x\n0;0,5;1\n2;1,5;3\n", encoding="utf-16")
    (folder / "s.toml").write_text(
        "duration = 1\nplant.model = 'rov'\nagents.start = 0\ngraph.file = 'data\\net.graphml'\n"
        "[[attack]]\nagent = 'JOSÉ'\nfile = 'push.csv'\n",
        encoding="utf-8",
    )
    monkeypatch.chdir(tmp_path)
    text = Scenario.load("study/s.toml").to_toml()
    shutil.rmtree(folder)
    made = Scenario.from_toml(text).to_fleet()
    assert made.names == ("b", "José", "007", "alone")
    assert made.edges == (("b", "José", 0.5), ("José", "007", 1.0))
    assert made.attacks[0].values == [[1, 0, 0.5, 0], [3, 0, 1.5, 0]]


@pytest.mark.parametrize(
    ("header", "columns", "row"),
    [
        ("t,a,b,c,d", None, [1, 2, 3, 4]),
        ("t,x,y,z,yaw", None, [1, 2, 3, 4]),
        ("t,psi,z,y,x", None, [4, 3, 2, 1]),
        ("t,a,b,c,d", ["D", "0", "a", "a"], [4, 0, 1, 1]),
        ("t,y,x,z,yaw", None, None),
    ],
)
def test_a_tables_columns_find_their_coordinates(tmp_path, header, columns, row):
    (tmp_path / "a.csv").write_text(f"{header}\n0,1,2,3,4\n1,1,2,3,4\n")
    tables = {"plant": {"model": "rov"}, "attack": {"agent": 1, "file": tmp_path / "a.csv", "columns": columns}}
    if row is None:
        with pytest.raises(ValueError, match=r"attack.1.columns: .* not clear which"):
            fleet(**tables)
    else:
        assert fleet(**tables).attacks[0].values[0] == row


def test_overrides(tmp_path):
    first = Scenario.load("rov-secure")
    (tmp_path / "edges.txt").write_text("1 2\n2 3\n3 4 2.5\n")
    second = first.override(
        {
            "Control.Funnel.floor": np.float64(0.5),
            "agent.4.start[2]": 7,
            "agent.2.safe": np.ones(4),
            "agent.cost": "log-sum-exp",
            "attack.2": {"agent": 1, "kind": "freeze"},
            "attack.start": 3,
            "attack[0].end": 4,
            "graph.file": tmp_path / "edges.txt",
            "output_step": None,
            "solver.rtol": "1e-6",
        }
    )
    made = second.to_fleet()
    assert made.control.funnel.floor == second.get("control.funnel.floor") == 0.5
    assert made.agents["4"].start.tolist() == [0.2, 0.5, 7, 0]
    assert made.agents["2"].safe.tolist() == [1] * 4
    assert [(a.agent, a.start, a.end) for a in made.attacks] == [("4", 3, 4), ("1", 3, None)]
    assert made.edges[-1] == ("3", "4", 2.5)
    assert (second.output_step, second.simulation_options) == (0.2, {"rtol": 1e-6})
    assert len(second.override({"graph.topology": "complete"}).to_fleet().edges) == 6
    assert second.override({"attack": []}).to_fleet().attacks == ()
    assert first == Scenario.load("rov-secure") != second
    assert first.get("control.funnel.floor") is first.get("noise.bound") is first.get("agent.1.safe") is None


@pytest.mark.parametrize("agents", [{"count": 3, "start": 0}, {"start": 0}])
def test_one_agent_of_a_generated_fleet_can_be_changed(agents):
    scenario = Scenario.from_dict({**BASE, "agents": agents, "graph": {"edges": [[3, 2], [2, 1]]}})
    made = scenario.override({"agent.2.start": 5}).to_fleet()
    assert {name: agent.start[0] for name, agent in made.agents.items()} == {"1": 0, "2": 5, "3": 0}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e-3", 0.001),
        ("False", False),
        ("paper", "paper"),
        ("sumsqr(s - start)", "sumsqr(s - start)"),
        ('"3"', "3"),
        ("[1, 2]", [1, 2]),
        ("[r,energy]", ["r", "energy"]),
        ("{floor = 1}", {"floor": 1}),
        ("2024-01-01", "2024-01-01"),
        ("default", None),
    ],
)
def test_values_from_a_command_line(text, value):
    assert parse_value(text) == value
    assert parse_setting(f"a.b={text}") == ("a.b", value)
