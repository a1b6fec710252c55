"""The eight blocks of secure distributed coordination, and what describes them."""

from .channel import AttackChannel, Injection
from .control import Control, Diagnosis, Funnel
from .controller import InnerLoop, OuterLoop
from .cost import Cost
from .decision import Monitor, Optimizer, SecureSwitch, Threshold
from .dynamics import Dynamics
from .plant import Plant

__all__ = [
    "AttackChannel",
    "Control",
    "Cost",
    "Diagnosis",
    "Dynamics",
    "Funnel",
    "Injection",
    "InnerLoop",
    "Monitor",
    "Optimizer",
    "OuterLoop",
    "Plant",
    "SecureSwitch",
    "Threshold",
]
