"""Diagrams, and the communication graphs of fleets."""

from .diagram import Diagram
from .drawing.svg import diagram_svg
from .networks.checks import connectivity, parts
from .networks.files import read_graph
from .networks.topologies import topology

__all__ = [
    "Diagram",
    "connectivity",
    "diagram_svg",
    "parts",
    "read_graph",
    "topology",
]
