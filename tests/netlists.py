"""Short ways to write down a diagram of library parts, and to run it."""

import numpy as np

from shoal.blocks import electrical
from shoal.compile import compile_diagram
from shoal.graphs import Diagram


def wired(wires="", **blocks):
    """A diagram of named blocks. `wires` lists groups of ports, "a.y b.u c.u, ...", each joined to its first."""
    diagram = Diagram()
    for name, block in blocks.items():
        diagram.add(name, block)
    return join(diagram, wires)


def join(diagram, wires):
    for group in filter(str.strip, wires.split(",")):
        first, *others = group.split()
        for other in others:
            diagram.connect(first, other)
    return diagram


def circuit(wires="", ground="0", **parts):
    """A netlist: name=(part, "a b") puts p on node a and n on node b. A third entry names other pins.

    A part without nodes is only added. `wires` are further connections, as for `wired`.
    """
    diagram, nodes = Diagram(), {}
    if ground is not None:
        nodes[ground] = diagram.add("ground", electrical.Ground()).p
    for name, entry in parts.items():
        part, places, pins = (*entry, "p n")[:3] if isinstance(entry, tuple) else (entry, "", "")
        diagram.add(name, part)
        for node, pin in zip(places.split(), pins.split(), strict=True):
            if node in nodes:
                diagram.connect(nodes[node], part[pin])
            else:
                nodes[node] = part[pin]
    return join(diagram, wires)


def run(diagram, stop, times=41, backend="vm", **options):
    """Simulate tightly, on a list of times or on that many even ones."""
    times = np.linspace(0, stop, times) if isinstance(times, int) else times
    options = {"rtol": 1e-10, "atol": 1e-12, "max_events": 3000, **options}
    return compile_diagram(diagram, backend=backend).simulate(stop, times=times, **options)


def close(actual, expected, tolerance=1e-7):
    np.testing.assert_allclose(actual, np.broadcast_to(expected, np.shape(actual)), rtol=0, atol=tolerance)


def check(result, expected, tolerance=1e-7):
    """`expected` has values by the names of variables. A block's name alone stands for its output y."""
    for name, values in expected.items():
        found = result[name if "." in name else f"{name}.y"]
        np.testing.assert_allclose(found, np.broadcast_to(values, found.shape), rtol=0, atol=tolerance, err_msg=name)


def fed(source, wires="", **blocks):
    """One source drives the input u of every block that has one."""
    readers = " ".join(f"{name}.u" for name, block in blocks.items() if "u" in block.members())
    return wired(f"source.y {readers}, {wires}", source=source, **blocks)
