"""From a diagram to a model that runs: flatten, analyse, lower, integrate, export."""

from .analysis.linearization import Linearization
from .analysis.sensitivity import Sensitivities
from .model import Model, compile_diagram
from .result import Cause, Event, Interrupted, Point, Result, SimulationError, SimulationWarning

__all__ = [
    "Cause",
    "Event",
    "Interrupted",
    "Linearization",
    "Model",
    "Point",
    "Result",
    "Sensitivities",
    "SimulationError",
    "SimulationWarning",
    "compile_diagram",
]
