"""From a diagram to a model that runs: flatten, analyse, lower, integrate, export."""

from .model import Model, compile_diagram
from .result import Event, Interrupted, Result, SimulationError

__all__ = ["Event", "Interrupted", "Model", "Result", "SimulationError", "compile_diagram"]
