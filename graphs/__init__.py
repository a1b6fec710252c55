"""Diagrams, and the communication graphs of fleets."""

from .checks import Connectivity, check_graph, connectivity, parts
from .diagram import Diagram
from .drawing import diagram_svg
from .files import read_graph
from .topologies import TOPOLOGIES, topology

__all__ = [
    "TOPOLOGIES",
    "Connectivity",
    "Diagram",
    "check_graph",
    "connectivity",
    "diagram_svg",
    "parts",
    "read_graph",
    "topology",
]
