"""A copy that is never made gives the model that its blocks would give, whatever is done with it."""

import pickle
from dataclasses import dataclass

import casadi as ca
import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import block

from shoal.blocks import Block, Discrete, Eq, Input, ModelError, Output, Parameter, Set, Variable, When, der, time
from shoal.blocks import electrical as el
from shoal.blocks.language.block import path
from shoal.compile import compile_diagram
from shoal.graphs import Diagram
from shoal.graphs.copies import Copy, Original, defaults_in
from shoal.systems import (
    Agent,
    Bias,
    Control,
    Cost,
    Diagnosis,
    Fleet,
    Jam,
    PlantModel,
    SensorNoise,
    Sine,
    benchmark_plant,
    build_diagram,
    huber,
    strict_feedback,
    vehicle,
)
from shoal.systems.fleet import network

COUNT = 5


class Stage(Block):
    """A lag that counts its crossings of one half. It has one of all that a model lists."""

    def __init__(self, gain):
        self.gain, self.twice = gain, Parameter(2 * gain)
        self.u, self.y = Input(unit="V"), Output(start=0.1, nominal=self.twice, unit="V")
        self.count, self.root = Discrete(start=0), Variable(guess=-1.0)

    def equations(self):
        yield Eq(der(self.y), self.twice * (self.u - self.y))
        yield Eq(self.root**2, 1 + self.y**2)
        yield When(self.y > 0.5, Set(self.count, self.count + 1), name="crossed")

    def assertions(self):
        yield self.gain < 10, "the gain must be below 10"


def fill(diagram):
    diagram.gain, diagram.matrix = Parameter(1.0), Parameter(np.zeros((2, 3)))
    diagram.expose("out", diagram.add("stage", Stage(diagram.gain)).y)
    ground, source = diagram.add("ground", el.Ground()), diagram.add("source", el.ConstantVoltage(V=1.0))
    load = diagram.add("load", el.Resistor(R=2.0))
    for a, b in ((source.p, load.p), (load.n, ground.p), (source.n, ground.p)):
        diagram.connect(a, b)


def chain(filling=fill, names=None, gains=None):
    """Each copy follows the one before it, and the first a constant 1."""
    original = Original(filling, {"gain": (), "matrix": (2, 3), "load.R": ()})
    diagram, before = Diagram(), ("one", "y")
    diagram.add("one", block(lambda s: [Eq(s.y, 1)], y=Output()))
    for k, name in enumerate(names or [f"c{k}" for k in range(COUNT)]):
        numbers = {
            "gain": gains[k] if gains else k + 1.0,
            "matrix": k + np.arange(6.0).reshape(2, 3),
            "load.R": k + 2.0,
        }
        diagram.add(name, original.copy(numbers))
        diagram.graph.add_edge(before[0], name, ports=(before[1], "stage.u"))
        before = (name, "stage.y")
    return diagram


def unmade(diagram):
    return sum(type(held) is Copy for _, held in diagram.graph.nodes(data="block"))


def assert_same_model(ours, theirs):
    assert (ours.states, ours.variables, ours.discretes) == (theirs.states, theirs.variables, theirs.discretes)
    listed = [[(name, np.array(value).tolist()) for name, value in each.parameters.items()] for each in (ours, theirs)]
    assert listed[0] == listed[1]
    assert sorted(ours.equations().splitlines()) == sorted(theirs.equations().splitlines())


def test_copies_stay_unmade_and_give_the_model_of_their_blocks():
    diagram = chain()
    model = compile_diagram(diagram, "vm")
    assert unmade(diagram) == COUNT
    plain = compile_diagram(diagram, "vm", tuned=False)
    assert unmade(diagram) == 0
    assert_same_model(model, plain)
    result = pickle.loads(pickle.dumps(model)).simulate(3.0)
    assert_allclose(result["c0.out"], 1 - 0.9 * np.exp(-2 * result.t), atol=1e-6)
    assert [result.final[f"c{k}.load.i"] for k in range(COUNT)] == pytest.approx([1 / (k + 2) for k in range(COUNT)])
    assert result.final["c3.stage.root"] == pytest.approx(-np.hypot(1, result.final["c3.out"]))
    assert [event.name for event in result.events] == [f"c{k}.stage.crossed" for k in range(COUNT)]
    with pytest.raises(ModelError, match=r"c2\.stage: the gain must be below 10 \(c2\.gain = 11\)"):
        model.simulate(1.0, parameters={"c2.gain": 11.0})


def test_a_copy_that_is_touched_has_its_own_numbers_and_changes_no_other():
    diagram = chain()
    assert diagram["c2.matrix"].value.tolist() == [[2, 3, 4], [5, 6, 7]]
    assert (type(diagram["c2"]), unmade(diagram)) == (Diagram, COUNT - 1)
    diagram["c2.gain"].value = np.array([[9.0]])
    diagram.c0.extra = Parameter(4.0)
    parameters = compile_diagram(diagram, "vm").parameters
    assert [parameters[f"c{k}.gain"] for k in range(COUNT)] == [1, 2, 9, 4, 5]
    assert [name for name in parameters if name.endswith("extra")] == ["c0.extra"]
    assert unmade(diagram) == COUNT - 2


def test_equations_may_reach_into_a_copy_while_they_are_recorded():
    outer = block(
        lambda s: [Eq(s.total, s.inner["c3.gain"] + s.inner["c4.stage.twice"])], total=Variable(), inner=chain()
    )
    assert compile_diagram(outer, "vm").evaluate("total")["total"] == 14


def test_equations_that_read_a_default_get_each_copys_own():
    def reading(diagram):
        fill(diagram)
        diagram.add("reader", block(lambda s: [Eq(s.y, float(diagram.gain.value[0, 0]))], y=Variable()))

    names = [f"c{k}.reader.y" for k in range(COUNT)]
    assert list(compile_diagram(chain(reading), "vm").evaluate(names).values()) == [1, 2, 3, 4, 5]


def test_a_copys_connector_can_be_joined_and_its_input_left_open():
    diagram = chain()
    diagram.graph.remove_edge("c0", "c1")
    diagram.add("shunt", el.Resistor(R=0.5))
    diagram.graph.add_edge("c4", "shunt", ports=[("source.p", "p"), ("source.n", "n")])
    final = compile_diagram(diagram, "vm", inputs={"c1.stage.u": 3.0}).simulate(20.0).final
    assert (final["c4.source.i"], final["c4.out"]) == pytest.approx((-2 - 1 / 6, 3.0))


@pytest.mark.parametrize(
    ("change", "text"),
    [
        (lambda d: d.graph.remove_edge("c1", "c2"), r"input c2\.stage\.u is not connected"),
        (lambda d: d.graph.add_edge("c0", "c3", ports=("out", "stage.u")), r"c3\.stage\.u: it is already driven"),
        (
            lambda d: d.graph.add_edge("c0", "c3", ports=("stage.y", "stage.y")),
            r"c0\.stage\.y .* c3\.stage\.y .* both drive",
        ),
        (lambda d: d.graph.add_edge("c0", "c3", ports=("stage.yy", "stage.u")), r"no 'stage\.yy' in c0"),
        (lambda d: d.add("c1.stage", block(lambda s: [Eq(s.y, 0)], y=Variable())), r"both called 'c1\.stage\.y'"),
        (
            lambda d: d.graph.add_edge(
                "c4", d.add("m", block(lambda s: [], u=Input(unit="A")))._label, ports=("out", "u")
            ),
            r"c4\.stage\.y \(in V\) to m\.u \(in A\)",
        ),
    ],
)
def test_a_fault_at_a_copy_is_told_in_that_copys_names(change, text):
    diagram = chain()
    change(diagram)
    with pytest.raises(ModelError, match=text):
        compile_diagram(diagram, "vm")


def test_a_number_that_is_nan_is_refused_by_name():
    with pytest.raises(ModelError, match="'gain' is NaN"):
        chain(gains=[1.0, 1.0, np.nan, 1.0, 1.0])


def test_a_copy_that_is_interrupted_while_it_is_made_keeps_its_numbers():
    interrupts = [False, True, False]

    def interrupted(diagram):
        fill(diagram)
        if interrupts.pop(0):
            raise KeyboardInterrupt

    diagram = chain(interrupted)
    with pytest.raises(KeyboardInterrupt):
        diagram["c3.gain"]
    assert (unmade(diagram), diagram["c3.gain"].value.item(), path(diagram["c3.gain"])) == (COUNT, 4, "c3.gain")


def test_names_with_dots_are_found_in_their_own_copies():
    names = ["a", "a.b", "a.stage", "10.0.0.1", "b"]
    model = compile_diagram(chain(names=names), "vm")
    assert [model.evaluate(f"{name}.stage.twice")[f"{name}.stage.twice"] for name in names] == [2, 4, 6, 8, 10]


def varied(plant, graph=None, each=lambda k: {}, **options):
    graph = graph or nx.cycle_graph(7)
    for k, (_, _, edge) in enumerate(graph.edges(data=True)):
        edge["weight"] = 1 + k / 10
    return Fleet(graph, [Agent(plant(k), 0.1 * k, **each(k)) for k in range(len(graph))], **options)


FIRST, SECOND, ROV = benchmark_plant(1), benchmark_plant(2), vehicle()
PUSHED = strict_feedback([0], 0, disturbance=lambda t, i, x: 0.01 * i * ca.sin(t))
MOVING = Cost(lambda s, t, A: ca.sumsqr(A @ ca.vertcat(s, 1) - t), A=np.eye(2))
FLEETS = {
    "vehicles": lambda: varied(lambda k: ROV, each=lambda k: {"safe": k, "offset": -k}, attacks=[Bias(2, size=1.0)]),
    "plants": lambda: varied(lambda k: PlantModel(SECOND.dynamics, SECOND.theta + k, limits=50.0 + k, current=k)),
    "told limits": lambda: varied(
        lambda k: PlantModel(FIRST.dynamics, FIRST.theta, limits=9.0 + k), control=Control("robust")
    ),
    "numbered": lambda: varied(lambda k: PUSHED, nx.wheel_graph(7), lambda k: {"gains": {"c": 2.0 + k}}),
    "orders": lambda: varied(lambda k: (FIRST, SECOND)[k % 2], each=lambda k: {"cost": huber(k, width=1.0 + k)}),
    "matrix cost": lambda: varied(lambda k: FIRST, each=lambda k: {"cost": MOVING.with_values(A=[[1, k], [0, 2]])}),
    "noise": lambda: varied(lambda k: SECOND, noise=SensorNoise(0.01), control=Control("paper")),
    "energy": lambda: varied(lambda k: FIRST, diagnosis=Diagnosis(tests=("r", "energy"), theta_bound=5.0)),
    "directed": lambda: varied(lambda k: FIRST, nx.cycle_graph(7, nx.DiGraph), attacks=[Jam(0, start=1.0)]),
    "bounds": lambda: varied(lambda k: FIRST, each=lambda k: {"bounds": {"low": -1.0 - k}}, optimizer="clipped"),
    "demands": lambda: varied(lambda k: FIRST, each=lambda k: {"demand": k}, optimizer="allocation"),
    "lies": lambda: varied(lambda k: FIRST, attacks=[Sine(1, size=1.0, target="message")], optimizer="clipped"),
}


@pytest.mark.parametrize("name", FLEETS)
def test_a_fleet_of_copies_is_the_fleet_whose_agents_are_all_made(name, monkeypatch):
    fleet = FLEETS[name]()
    diagram = build_diagram(fleet)
    model = compile_diagram(diagram, "vm")
    assert unmade(diagram) >= 3
    listed = [(label, value.tolist()) for label, value in defaults_in(diagram)]
    monkeypatch.setattr(network, "copied_agents", lambda *_: {})
    plain = build_diagram(fleet)
    assert listed == [(label, value.tolist()) for label, value in defaults_in(plain)]
    made = compile_diagram(plain, "vm")
    assert_same_model(model, made)
    rates = [f"der({state})" for state in made.states]
    ours, theirs = (each.evaluate(rates, time=2.0) for each in (model, made))
    assert_allclose(list(ours.values()), list(theirs.values()), rtol=1e-12, atol=1e-14)


def test_a_users_own_class_of_plant_gets_each_agents_number():
    @dataclass(frozen=True, eq=False)
    class Drifting(PlantModel):
        def block(self, **options):
            made = super().block(**options)
            made.disturbance = options["number"] * time
            return made

    plant = Drifting(FIRST.dynamics, 0 * FIRST.theta)
    model = compile_diagram(build_diagram(Fleet(nx.cycle_graph(4), [Agent(plant, 0.0)] * 4)), "vm")
    found = model.evaluate([f"der(agent{k}.plant.x)" for k in range(4)], time=1.0)
    assert list(found.values()) == pytest.approx([1, 2, 3, 4])
