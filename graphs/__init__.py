"""Diagrams, and the communication graphs of fleets."""

from typing import TYPE_CHECKING

from ..base.lazy import lazy_names
from .diagram import Diagram

__all__ = [
    "Diagram",
    "connectivity",
    "diagram_svg",
    "parts",
    "read_graph",
    "topology",
]

# The compiler needs only the diagram, and these load networkx, which is slow to import.
_MODULES = ("drawing", "networks.checks", "networks.topologies", "networks.files")

if TYPE_CHECKING:
    from .drawing.svg import diagram_svg
    from .networks.checks import connectivity, parts
    from .networks.files import read_graph
    from .networks.topologies import topology
else:
    __getattr__, __dir__ = lazy_names(__name__, _MODULES)
