"""The pictures are read back as a person would read them: by following the lines."""

import random
import re
from itertools import combinations, pairwise
from xml.etree import ElementTree

import networkx as nx
import pytest
from made_runs import ODD_NAMES

from shoal.blocks import Block, Discrete, Input, ModelError, Output, electrical
from shoal.graphs import Diagram
from shoal.graphs.drawing.svg import diagram_svg

SVG = "{http://www.w3.org/2000/svg}"


class Part(Block):
    def __init__(self, inputs=1, outputs=1, pins=0):
        self.u = [Input() for _ in range(inputs)]
        self.y = [Output() for _ in range(outputs)]
        self.p = [electrical.Pin() for _ in range(pins)]


def numbers(text):
    return [float(n) for n in re.findall(r"-?\d+\.?\d*", text)]


class Picture:
    """The boxes, ports and strokes of one level of a drawing."""

    def __init__(self, svg):
        self.root = ElementTree.fromstring(svg) if isinstance(svg, str) else svg
        self.boxes, self.ports, self.wires, self.inner = {}, {}, [], {}
        for group in self.root.findall(f"{SVG}g"):
            if group.get("class") in ("signal", "physical"):
                self.wires.append([numbers(stroke) for stroke in group.find(f"{SVG}path").get("d").split("M")[1:]])
            elif (frame := group.find(f"{SVG}rect")) is not None:
                self._box(group, frame)
        self.texts = [text.text or "" for text in self.root.iter(f"{SVG}text")]

    def _box(self, group, frame):
        name, (x, y) = group.find(f"{SVG}title").text, numbers(group.get("transform"))
        self.boxes[name] = (x, y, x + float(frame.get("width")), y + float(frame.get("height")))
        if (inside := group.find(f"{SVG}g")) is not None:
            self.inner[name] = Picture(inside)
        for port in group.findall("*[@class='port']"):
            dx, dy = numbers(port.get("d"))[:2] if port.get("d") else (float(port.get("cx")), float(port.get("cy")))
            corner = 3.5 if "h7" in port.get("d", "") else 0
            label = port.find(f"{SVG}title").text.split(", ")[0]
            self.ports[f"{name}.{label}" if label else name] = (x + dx + corner, y + dy + corner)

    def joined(self):
        """Sets of ports between which a line runs. Strokes join where one ends on another, not where they cross."""
        strokes = [tuple(stroke) for wire in self.wires for stroke in wire]
        graph = nx.Graph()
        ends = [(stroke, end) for stroke in strokes for end in (stroke[:2], stroke[2:])]
        for thing, (x, y) in [*ends, *self.ports.items()]:
            for a, b, c, d in strokes:
                if min(a, c) <= x <= max(a, c) and min(b, d) <= y <= max(b, d):
                    graph.add_edge(thing, (a, b, c, d))
        return {frozenset(self.ports.keys() & part) for part in nx.connected_components(graph)}

    def check_clear(self):
        def overlap(p, q):
            return all(max(p[k], p[k + 2]) > q[k] and min(p[k], p[k + 2]) < q[k + 2] for k in (0, 1))

        assert not any(overlap(p, q) for p, q in combinations(self.boxes.values(), 2))
        for stroke in (stroke for wire in self.wires for stroke in wire):
            assert stroke[0] == stroke[2] or stroke[1] == stroke[3]
            assert not any(overlap(stroke, box) for box in self.boxes.values())


def wired(blocks, wires):
    diagram = Diagram()
    for name, block in blocks.items():
        diagram.add(name, block)
    for a, b in wires:
        diagram.connect(a, b)
    return diagram


def connection_sets(wires):
    return {frozenset(part) for part in nx.connected_components(nx.Graph(wires))}


@pytest.mark.parametrize("seed", range(60))
def test_the_lines_join_exactly_the_connected_ports(seed):
    draw = random.Random(seed)
    blocks = {
        f"b{k}": Part(draw.randint(0, 3), draw.randint(1, 2), draw.randint(0, 2)) for k in range(draw.randint(1, 12))
    }
    sinks, sources, pins = (
        [f"{name}.{kind}[{k}]" for name, block in blocks.items() for k in range(len(getattr(block, kind)))]
        for kind in "uyp"
    )
    if seed % 2:
        blocks["ground"] = electrical.Ground()
        pins += ["ground.p"]
    wires = [(draw.choice(sources), sink) for sink in sinks if draw.random() < 0.85]
    wires += [tuple(draw.sample(pins, 2)) for _ in range(len(pins) // 2)]
    picture = Picture(diagram_svg(wired(blocks, wires)))
    assert picture.boxes.keys() == blocks.keys()
    assert picture.joined() == connection_sets(wires)
    picture.check_clear()


def test_wires_that_swap_places_do_not_merge():
    wires = [("a.y[0]", "b.u[1]"), ("a.y[1]", "b.u[0]")]
    assert Picture(diagram_svg(wired({"a": Part(0, 2), "b": Part(2, 0)}, wires))).joined() == connection_sets(wires)


def test_a_loop_reads_from_left_to_right_whatever_the_order_of_adding():
    blocks = {"plant": Part(), "sensor": Part(), "error": Part(2), "gain": Part(), "step": Part(0)}
    order = ["step", "error", "gain", "plant", "sensor"]
    wires = [(f"{a}.y[0]", f"{b}.u[0]") for a, b in pairwise(order)] + [("sensor.y[0]", "error.u[1]")]
    picture = Picture(diagram_svg(wired(blocks, wires)))
    assert sorted(picture.boxes, key=picture.boxes.get) == order
    assert len({picture.ports[f"{name}.y[0]"][1] for name in order}) == 1


def stage():
    inner = wired({"first": Part(), "second": Part(2)}, [("first.y[0]", "second.u[0]")])
    inner.expose("u", "first.u[0]")
    inner.y = Output()
    inner.connect("second.y[0]", inner.y)
    return inner


def test_own_ports_stand_at_the_edges():
    picture = Picture(diagram_svg(stage()))
    assert sorted(picture.boxes, key=picture.boxes.get) == ["u", "first", "second", "y"]
    assert picture.joined() == connection_sets(
        [("u", "first.u[0]"), ("first.y[0]", "second.u[0]"), ("second.y[0]", "y")]
    )


def test_nested_diagrams_open_and_close_and_can_be_reached_into():
    wires = [("source.y[0]", "stage.u"), ("stage.y", "stage.second.u[1]")]
    diagram = wired({"source": Part(0), "stage": stage()}, wires)
    opened, closed = Picture(diagram._repr_html_()), Picture(diagram_svg(diagram, depth=0))
    assert opened.inner["stage"].boxes.keys() == {"first", "second"}
    assert not closed.inner and "Diagram, 2 blocks" in closed.texts
    for picture in (opened, closed):
        assert picture.joined() == connection_sets(wires)
        picture.check_clear()


def test_a_block_with_inner_blocks_is_drawn_like_a_diagram():
    class Latch(Block):
        def __init__(self):
            self.held, self.inner = Discrete(), Part()

        def connections(self):
            yield self.held, self.inner.u[0]

    assert Picture(diagram_svg(Latch())).joined() == {frozenset({"held", "inner.u[0]"})}


def test_an_empty_diagram_and_a_lone_block_are_one_box():
    assert Picture(diagram_svg(Diagram())).boxes.keys() == {"Diagram"}
    assert Picture(diagram_svg(electrical.Resistor(R=1.0))).ports.keys() == {"Resistor.p", "Resistor.n"}


def test_a_thousand_blocks_alike_are_drawn_once():
    blocks = {"source": Part(0), **{f"lag{k}": Part() for k in range(1000)}}
    names = list(blocks)
    svg = diagram_svg(wired(blocks, [(f"{a}.y[0]", f"{b}.u[0]") for a, b in pairwise(names)]))
    assert Picture(svg).boxes.keys() == {"source", "lag0 … lag999"}
    assert "1,000 × Part" in svg and "1,001 blocks" in svg and len(svg) < 10_000


def test_many_equal_nested_diagrams_show_one_inside():
    diagram = wired({f"s{k}": stage() for k in range(50)}, [(f"s{k}.y", f"s{k + 1}.u") for k in range(49)])
    assert Picture(diagram_svg(diagram)).inner["s0 … s49"].boxes.keys() == {"first", "second"}


def test_too_many_kinds_are_cut_off_with_a_note():
    blocks = {f"b{k}": type(f"Kind{k}", (Part,), {})() for k in range(100)}
    svg = diagram_svg(wired(blocks, [(f"b{k}.y[0]", f"b{k + 1}.u[0]") for k in range(99)]), most=10)
    assert len(Picture(svg).boxes) == 10
    assert "90 blocks of further kinds are left out" in svg


def test_names_stay_text():
    picture = Picture(diagram_svg(wired({name: Part() for name in ODD_NAMES}, [])))
    assert set(ODD_NAMES[:-1]) < picture.boxes.keys()
    assert {element.tag.removeprefix(SVG) for element in picture.root.iter()} <= {
        "svg",
        "g",
        "title",
        "rect",
        "text",
        "path",
        "circle",
    }


def test_bad_arguments_are_named():
    with pytest.raises(ModelError, match="not a Graph"):
        diagram_svg(nx.Graph())
    with pytest.raises(ModelError, match="depth=-1"):
        diagram_svg(Diagram(), depth=-1)
