"""The modelling language. The component libraries are its submodules."""

from ..base.errors import ModelError
from .language.block import Block, Connector
from .language.equations import Eq, Set, Stop, When
from .language.operators import change, delay, edge, pre, sample
from .language.symbols import Discrete, Flow, Input, Output, Parameter, Potential, Variable, der, no_event, time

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
    "change",
    "delay",
    "der",
    "edge",
    "no_event",
    "pre",
    "sample",
    "time",
]
