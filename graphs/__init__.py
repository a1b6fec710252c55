"""Diagrams, and the communication graphs of fleets."""

from .checks import Connectivity, check_graph, connectivity, parts
from .diagram import Diagram
from .files import read_graph
from .topologies import TOPOLOGIES, topology

__all__ = ["TOPOLOGIES", "Connectivity", "Diagram", "check_graph", "connectivity", "parts", "read_graph", "topology"]
