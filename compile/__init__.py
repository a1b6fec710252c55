"""From a diagram to a model that runs: flatten, analyse, lower, integrate, export."""

from typing import TYPE_CHECKING

from ..base.lazy import lazy_names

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

# A worker that only reads a result, or a program that only exports a function, needs little of the compiler.
_MODULES = ("result", "analysis.linearization", "analysis.sensitivity", "model")

if TYPE_CHECKING:
    from .analysis.linearization import Linearization
    from .analysis.sensitivity import Sensitivities
    from .model import Model, compile_diagram
    from .result import Cause, Event, Interrupted, Point, Result, SimulationError, SimulationWarning
else:
    __getattr__, __dir__ = lazy_names(__name__, _MODULES)
