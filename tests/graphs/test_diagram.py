import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import block

from shoal.blocks import Discrete, Eq, Input, ModelError, Output, Set, Variable, When, der, time
from shoal.blocks.electrical import Capacitor, ConstantVoltage, Ground, Pin, Resistor
from shoal.blocks.rotational import Inertia
from shoal.compile import compile_diagram
from shoal.graphs import Diagram


def clock(size=1, unit=None):
    return block(lambda s: [Eq(s.y, time)], y=Output(size, unit=unit))


def integrator(size=1, unit=None):
    return block(lambda s: [Eq(der(s.y), s.u)], u=Input(size, unit=unit), y=Output(size), hidden=0)


def holding(**blocks):
    diagram = Diagram()
    for name, made in blocks.items():
        diagram.add(name, made)
    return diagram


@pytest.mark.parametrize(
    ("a", "b", "text"),
    [
        ("wide.y", "sink.u", "wide.y (size 2) to sink.u (size 1): the sizes differ"),
        ("source.y", "sink.y", "source.y (Output) to sink.y (Output): both drive"),
        ("sink.u", "volts.u", "sink.u (Input) to volts.u (Input): both read"),
        ("source.y", "r.p", "source.y (Output) to r.p (Pin): one is a signal"),
        ("r.p", "j.flange_a", "connectors of different kinds"),
        ("source.y", "volts.u", "source.y (in s) to volts.u (in V): the units differ"),
        ("r.R", "sink.u", "r.R is not a port"),
        ("source", "sink.u", "Name one of its ports"),
        ("source.y", "sink.uu", "Did you mean 'sink.u'?"),
    ],
)
def test_a_wrong_connection_is_refused_at_once_with_both_ports_named(a, b, text):
    diagram = holding(
        source=clock(unit="s"),
        wide=clock(2),
        sink=integrator(),
        volts=integrator(unit="V"),
        r=Resistor(R=1),
        j=Inertia(J=1),
    )
    with pytest.raises(ModelError) as caught:
        diagram.connect(a, b)
    assert text in str(caught.value)
    assert diagram.graph.number_of_edges() == 0


@pytest.mark.parametrize(("a", "b"), [("N.m", "m*N"), ("m/s2", "m/s^2"), ("W/(m.K)", "W m-1 K-1"), ("V", None)])
def test_a_unit_may_be_spelled_in_several_ways(a, b):
    diagram = holding(a=clock(unit=a), b=integrator(unit=b))
    diagram.connect("a.y", "b.u")
    assert diagram.graph.number_of_edges() == 1


def test_a_port_without_a_unit_hides_no_mismatch():
    inner = holding(sink=integrator(unit="V"))
    inner.u = Input()
    inner.connect("u", "sink.u")
    outer = holding(source=clock(unit="s"), inner=inner)
    outer.connect("source.y", "inner.u")
    with pytest.raises(ModelError, match=r"source.y \(in s\) to inner.sink.u \(in V\)"):
        compile_diagram(outer)


def test_an_input_takes_one_wire_also_across_levels():
    inner = holding(a=clock(), b=clock(), sink=integrator())
    inner.connect("sink.u", "a.y")
    with pytest.raises(ModelError, match=r"already driven by a\.y"):
        inner.connect("b.y", "sink.u")
    outer = holding(inner=inner, c=clock())
    outer.connect("c.y", "inner.sink.u")
    with pytest.raises(ModelError, match=r"inner\.sink\.u: it is already driven"):
        compile_diagram(outer)


def test_slips_in_adding():
    diagram = holding(a=clock())
    for name, made, text in [
        ("a", clock(), "already has a 'a'"),
        ("b", diagram["a"], "already in the diagram as 'a'"),
        ("c", Resistor, "Call the class"),
        ("d", diagram, "contain itself"),
    ]:
        with pytest.raises(ModelError, match=text):
            diagram.add(name, made)
    with pytest.raises(ModelError, match="not in this diagram"):
        diagram.connect("a.y", integrator().u)
    with pytest.raises(ModelError, match="whole ports"):
        diagram.connect(2 * diagram["a.y"], "a.y")


def test_the_graph_is_the_description():
    diagram = holding(source=clock(), sink=integrator())
    diagram.connect("source.y", "sink.u")
    assert list(diagram.graph.edges(data="ports")) == [("source", "sink", ("y", "u"))]
    assert compile_diagram(diagram).simulate(2.0).final["sink.y"] == pytest.approx(2)
    diagram.graph.remove_edge("source", "sink")
    diagram.graph.add_node("middle", block=integrator())
    diagram.graph.add_edge("source", "middle", ports=("y", "u"))
    diagram.connect("middle.y", "sink.u")
    assert compile_diagram(diagram).simulate(2.0).final["sink.y"] == pytest.approx(8 / 6)


@pytest.mark.parametrize("kind", [nx.DiGraph, nx.MultiDiGraph, nx.Graph])
def test_from_networkx(kind):
    graph = kind()
    graph.add_node(2, block=integrator())
    graph.add_node(1, block=clock())
    graph.add_edge(1, 2, ports=("y", "u"))
    assert compile_diagram(Diagram.from_networkx(graph)).simulate(2.0).final["2.y"] == pytest.approx(2)


def test_from_networkx_refuses_what_is_missing_or_ambiguous():
    graph = nx.Graph([("a", "b")])
    with pytest.raises(ModelError, match="Node 'a' of the graph has no block"):
        Diagram.from_networkx(graph)
    nx.set_node_attributes(graph, {"a": integrator(), "b": integrator()}, "block")
    with pytest.raises(ModelError, match="needs the names of two ports"):
        Diagram.from_networkx(graph)
    graph.edges["a", "b"]["ports"] = ("y", "u")
    with pytest.raises(ModelError, match="Use a networkx DiGraph"):
        Diagram.from_networkx(graph)


class Pair(Diagram):
    """Two equal things side by side between the diagram's own pins."""

    def __init__(self, make):
        super().__init__()
        self.p, self.n = Pin(), Pin()
        for name in "ab":
            part = self.add(name, make())
            self.connect(self.p, part.p)
            self.connect(part.n, self.n)


def test_flows_sum_through_nested_diagrams_and_exposed_ports():
    load = holding(c=Capacitor(C=1.0))
    load.expose("plus", "c.p")
    diagram = holding(
        source=ConstantVoltage(V=1.0), four=Pair(lambda: Pair(lambda: Resistor(R=4.0))), load=load, ground=Ground()
    )
    for a, b in [("source.p", "four.p"), ("four.n", "load.plus"), ("load.c.n", "source.n"), ("source.n", "ground.p")]:
        diagram.connect(a, b)
    result = compile_diagram(diagram).simulate(2.0)
    for name, share in [
        ("four.p.i", 1),
        ("four.n.i", -1),
        ("four.a.p.i", 0.5),
        ("four.b.a.i", 0.25),
        ("load.plus.i", 1),
    ]:
        assert_allclose(result[name], share * np.exp(-result.t), atol=1e-7)


def test_a_discrete_drives_an_input():
    latch = block(lambda s: [When(time > 1, Set(s.d, 2))], d=Discrete())
    diagram = holding(latch=latch, sink=integrator())
    diagram.connect(latch.d, "sink.u")
    assert compile_diagram(diagram).simulate(3.0).final["sink.y"] == pytest.approx(4)


def test_names_may_hold_dots_unless_they_then_clash():
    diagram = holding(**{"a.b": clock(), "é": integrator()})
    diagram.connect("a.b.y", "é.u")
    assert compile_diagram(diagram).simulate(2.0).final["é.y"] == pytest.approx(2)
    diagram.add("a", holding(b=block(lambda s: [Eq(s.y, 1)], y=Variable())))
    with pytest.raises(ModelError, match=r"both called 'a\.b\.y'"):
        compile_diagram(diagram)


def test_a_system_of_python_control_is_a_block():
    control = pytest.importorskip("control")
    diagram = Diagram()
    diagram.add("lag", control.tf([2], [1, 1]))
    assert compile_diagram(diagram, "vm", inputs={"lag.u": 1}).steady_state()["lag.y"] == pytest.approx(2)
