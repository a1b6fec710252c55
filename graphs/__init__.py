"""Diagrams, and the communication graphs of fleets."""

from .checks import connectivity, parts
from .diagram import Diagram
from .drawing import diagram_svg
from .files import read_graph
from .topologies import topology

__all__ = [
    "Diagram",
    "connectivity",
    "diagram_svg",
    "parts",
    "read_graph",
    "topology",
]
