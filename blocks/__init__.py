"""The modelling language. The component libraries are its submodules."""

from .block import Block, Connector
from .equations import Eq, Set, Stop, When
from .errors import ModelError
from .symbols import Discrete, Flow, Input, Output, Parameter, Potential, Variable, der, no_event, time

__all__ = [
    "Block",
    "Connector",
    "Discrete",
    "Eq",
    "Flow",
    "Input",
    "ModelError",
    "Output",
    "Parameter",
    "Potential",
    "Set",
    "Stop",
    "Variable",
    "When",
    "der",
    "no_event",
    "time",
]
