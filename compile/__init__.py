"""From a diagram to a model that runs: flatten, analyse, lower, integrate, export."""

from .analysis.linearization import Linearization
from .analysis.sensitivity import Sensitivities
from .model import Model, compile_diagram
from .result import Event, Interrupted, Point, Result, SimulationError

__all__ = [
    "Event",
    "Interrupted",
    "Linearization",
    "Model",
    "Point",
    "Result",
    "Sensitivities",
    "SimulationError",
    "compile_diagram",
]
