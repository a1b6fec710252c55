"""Shoal: acausal block diagrams compiled with CasADi, and secure distributed optimal coordination.

This module has the names of a first model. The component libraries are in `shoal.blocks`, and fleets in
`shoal.systems`. Nothing heavy is loaded until it is used.

Example:
    >>> import shoal
    >>> class Decay(shoal.Block):
    ...     def __init__(self):
    ...         self.x = shoal.Variable(start=1.0)
    ...
    ...     def equations(self):
    ...         yield shoal.Eq(shoal.der(self.x), -self.x)
    >>> result = shoal.compile_diagram(Decay()).simulate(stop=1.0)
    >>> print(f"{result['x'][-1]:.5f}")
    0.36788
"""

from typing import TYPE_CHECKING

from ._moved import keep_earlier_paths
from .base.lazy import lazy_names

__version__ = "0.2.0"

__all__ = [
    "Block",
    "Connector",
    "Diagram",
    "Discrete",
    "Eq",
    "Flow",
    "Input",
    "Model",
    "ModelError",
    "Output",
    "Parameter",
    "Potential",
    "Result",
    "Set",
    "SimulationError",
    "Stop",
    "Variable",
    "When",
    "__version__",
    "change",
    "compile_diagram",
    "delay",
    "der",
    "edge",
    "no_event",
    "pre",
    "sample",
    "time",
]

if TYPE_CHECKING:
    from .blocks import (
        Block,
        Connector,
        Discrete,
        Eq,
        Flow,
        Input,
        ModelError,
        Output,
        Parameter,
        Potential,
        Set,
        Stop,
        Variable,
        When,
        change,
        delay,
        der,
        edge,
        no_event,
        pre,
        sample,
        time,
    )
    from .compile import Model, Result, SimulationError, compile_diagram
    from .graphs import Diagram
else:
    __getattr__, __dir__ = lazy_names(__name__, ("blocks", "graphs", "compile", "systems", "report"))

keep_earlier_paths()
