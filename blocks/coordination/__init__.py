"""The eight blocks of secure distributed coordination, and what describes them."""

from .channel import AttackChannel, Injection
from .control import Control
from .controller import InnerLoop, OuterLoop
from .cost import Cost
from .decision import Monitor, Optimizer, SecureSwitch, Threshold
from .designs import Design
from .diagnosis import Diagnosis
from .dynamics import Dynamics
from .funnel import Funnel
from .optimizers import Algorithm
from .plant import Plant

__all__ = [
    "Algorithm",
    "AttackChannel",
    "Control",
    "Cost",
    "Design",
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
