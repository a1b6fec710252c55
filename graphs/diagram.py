"""A block made by wiring other blocks, described by a networkx graph."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from typing import TYPE_CHECKING, Any, TypeVar

from ..base.collector import age_young_objects
from ..base.errors import ModelError, nearest
from ..base.values import instance
from ..blocks.language.block import Block, Member, Part, adopt, encloses, label_of, lineage, owner_of
from ..blocks.language.symbols import Symbol, Variable
from ..blocks.language.wiring import check_connection, driven_twice, port_of

if TYPE_CHECKING:
    import networkx as nx

B = TypeVar("B", bound=Block)

BOUNDARY = ""
"""The node that stands for the diagram itself, where a wire ends at one of its own ports."""
_LARGE, _AGED_EVERY = 1000, 64
"""Counts of blocks. Searching a large diagram for garbage as it grows would take a third of the time to make it."""


class Diagram(Block):
    """Blocks and the wires between them.

    `graph` is the description that the compiler reads: a node has `block=`, and an edge has `ports=(a, b)`, the names
    of the two ports within their blocks.

    Example:
        >>> from shoal.blocks import signal
        >>> from shoal.compile import compile_diagram
        >>> diagram = Diagram()
        >>> source = diagram.add("source", signal.Constant(2.0))
        >>> total = diagram.add("total", signal.Integrator())
        >>> diagram.connect(source.y, total.u)
        >>> print(f"{compile_diagram(diagram).simulate(3.0).final['total.y']:.1f}")
        6.0
    """

    def __init__(self) -> None:
        # networkx is slow to import, and a program that only loads a compiled model has no use for it.
        import networkx as nx

        self.graph: nx.MultiDiGraph[str] = nx.MultiDiGraph()

    def add(self, name: str, block: B) -> B:
        """Add a block.

        Args:
            name: What its variables' names start with.
            block: A block or a diagram that is in no other place of this one. A system of python-control becomes a
                `signal.ControlSystem`.

        Returns:
            The block.

        Raises:
            ModelError: The name is taken, or the block is no `Block` or is here already.
        """
        if not isinstance(name, str) or not name:
            raise ModelError(f"A block's name must be text that is not empty, not {name!r}: add('name', block).")
        if not isinstance(block, Block) and hasattr(block, "ninputs") and not isinstance(block, type):
            from ..blocks.signal import ControlSystem

            block = ControlSystem(block)
        if not isinstance(block, Block):
            hint = "Call the class to make one." if isinstance(block, type) else "Derive its class from Block."
            raise ModelError(f"'{name}' must be a Block, not {block!r}. {hint}")
        if name in self.graph or isinstance(self.__dict__.get(name), Symbol):
            raise ModelError(f"The diagram already has a '{name}'. Give the new block another name.")
        if self._holds(block):
            raise ModelError(
                f"Cannot add '{name}': this very block is already in the diagram as '{label_of(block)}'. "
                "Construct a second one."
            )
        if encloses(block, self):
            raise ModelError(f"Cannot add '{name}': a diagram cannot contain itself.")
        adopt(self, name, block)
        self.graph.add_node(name, block=block)
        if (size := len(self.graph)) > _LARGE and size % _AGED_EVERY == 0:
            age_young_objects()
        return block

    def connect(self, a: Member | str, b: Member | str) -> None:
        """Join two ports. A signal may be given in either order.

        Args:
            a: A port, or its dotted name, at any depth.
            b: The other.

        Raises:
            ModelError: The ports differ in kind, size or unit, one is not in the diagram, or the input has a wire.
        """
        source, sink = check_connection(self, port_of(self, a), port_of(self, b))
        (tail, tail_port), (head, head_port) = self._locate(source), self._locate(sink)
        if isinstance(sink, Variable):
            # The note on the port spares a search of all edges; the graph has the last word.
            earlier = sink.wire
            if earlier is not None and earlier[0] is self and self.graph.has_edge(*earlier[2]):
                raise driven_twice(sink, earlier[1], source)
        key = self.graph.add_edge(tail, head, ports=(tail_port, head_port))
        if isinstance(sink, Variable):
            sink.wire = (self, source, (tail, head, key))

    def expose(self, name: str, port: Member | str) -> Any:
        """Offer a port of an inner block as the diagram's own.

        Args:
            name: The attribute under which the diagram offers it.
            port: The port, or its dotted name.

        Returns:
            The port.

        Raises:
            ModelError: The name is taken, or the port is not in the diagram.
        """
        instance(name, str, "The name of an exposed port", "Write expose('name', port).")
        if name in self.graph or hasattr(self, name):
            raise ModelError(f"The diagram already has a '{name}'. Expose the port under another name.")
        member = port_of(self, port)
        self._locate(member)
        setattr(self, name, member)
        return member

    @classmethod
    def from_networkx(cls, graph: nx.Graph[Any]) -> Diagram:
        """Make a diagram from a graph.

        Args:
            graph: Its nodes have `block=`, and its edges `ports=("y", "u")` or a list of such pairs.

        Returns:
            A diagram with a block for each node, under the node's name.

        Raises:
            ModelError: A block or a port is missing, or an undirected edge can be read both ways.
        """
        import networkx as nx

        instance(graph, nx.Graph, "The graph", "Build one with networkx.MultiDiGraph().")
        diagram = Diagram()
        for node, data in graph.nodes(data=True):
            diagram.add(str(node), _block_of(node, data.get("block")))
        for tail, head, data in graph.edges(data=True):
            for a, b in _pairs(tail, head, data.get("ports")):
                ends = (f"{tail}.{a}", f"{head}.{b}")
                if not graph.is_directed() and a != b and tail != head:
                    ends = diagram._oriented(ends, (f"{head}.{a}", f"{tail}.{b}"))
                diagram.connect(*ends)
        return diagram

    def members(self) -> dict[str, Member]:
        """The diagram's own variables and ports, and then its blocks, by name."""
        members = super().members()
        for node, block in self._blocks().items():
            adopt(self, str(node), block)
            members[str(node)] = block
        return members

    def connections(self) -> Iterator[tuple[Member, Member]]:
        """Yield the two ports of each wire."""
        for tail, a, head, b in self._wires():
            yield member_of(tail, a), member_of(head, b)

    def _wires(self) -> Iterator[tuple[Block, str, Block, str]]:
        """The block at each end of each wire, and the name of its port."""
        blocks = {**self._blocks(), BOUNDARY: self}
        for tail, heads in self.graph.adjacency():
            for head, edges in heads.items():
                for data in edges.values():
                    for a, b in _pairs(tail, head, data.get("ports")):
                        yield blocks[tail], a, blocks[head], b

    def _blocks(self) -> dict[str, Block]:
        nodes = self.graph.nodes(data=True)
        return {node: _block_of(node, data.get("block")) for node, data in nodes if node != BOUNDARY}

    def _repr_html_(self) -> str:
        from .drawing.svg import diagram_svg

        return diagram_svg(self)

    def _at(self, node: str) -> Block:
        return self if node == BOUNDARY else _block_of(node, self.graph.nodes[node].get("block"))

    def _child(self, label: str) -> Member | None:
        if label == BOUNDARY or label not in self.graph:
            return super()._child(label)
        # The block may have come in through the graph, and not through add.
        adopt(self, label, self._at(label))
        return self._at(label)

    def __getattr__(self, name: str) -> Any:
        if name == "graph":
            raise ModelError(f"{type(self).__name__}.__init__ must call super().__init__() before it adds blocks.")
        if "graph" in self.__dict__ and not name.startswith("_") and name in self.graph:
            return self._at(name)
        hint = "" if name.startswith("_") else nearest(name, map(str, self.__dict__.get("graph", ())))
        raise AttributeError(f"The diagram has no '{name}'. {hint}")

    def _holds(self, member: Member) -> bool:
        name = label_of(member)
        try:
            return name != BOUNDARY and self.graph.nodes[name].get("block") is member
        except KeyError:
            return False

    def _locate(self, port: Member) -> tuple[str, str]:
        """The node that holds a port, and the port's name within it."""
        owner = owner_of(port)
        if isinstance(owner, Block) and self._holds(owner):
            return owner._label, label_of(port)
        labels: list[str] = []
        for step in lineage(port):
            if step is self or self._holds(step):
                return (BOUNDARY if step is self else label_of(step)), ".".join(reversed(labels))
            labels.append(label_of(step))
        name = ".".join(reversed(labels[:-1])) or "a port"
        raise ModelError(f"Cannot connect {name} of a {type(step).__name__} that is not in this diagram. Add it first.")

    def _oriented(self, forward: tuple[str, str], backward: tuple[str, str]) -> tuple[str, str]:
        """An undirected edge does not keep the order of its ends, so the ports must tell it."""
        fits = [ends for ends in (forward, backward) if all(self._find(end) is not None for end in ends)]
        if len(fits) == 2:
            raise ModelError(
                f"An undirected edge can mean {' to '.join(forward)} or {' to '.join(backward)}. "
                "Use a networkx DiGraph or MultiDiGraph."
            )
        return fits[0] if fits else forward


def member_of(block: Block, name: str) -> Member:
    """Most ports are plain attributes, and need no search."""
    found = None if isinstance(block, Diagram) else block.__dict__.get(name)
    return found if isinstance(found, (Symbol, Part)) else block[name]


def _block_of(node: Hashable, block: object) -> Block:
    if not isinstance(block, Block):
        raise ModelError(f"Node '{node}' of the graph has no block. Give it one: add_node({node!r}, block=...).")
    return block


def _pairs(tail: Hashable, head: Hashable, ports: Any) -> list[tuple[str, str]]:
    if type(ports) is tuple and len(ports) == 2 and type(ports[0]) is type(ports[1]) is str:
        return [ports]
    pairs = ports if isinstance(ports, (list, tuple)) and ports and not isinstance(ports[0], str) else [ports]
    if not all(isinstance(p, (list, tuple)) and len(p) == 2 and all(isinstance(n, str) for n in p) for p in pairs):
        raise ModelError(f"The edge from '{tail}' to '{head}' needs the names of two ports, as in ports=('y', 'u').")
    return [(a, b) for a, b in pairs]
