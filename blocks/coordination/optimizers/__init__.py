"""The distributed optimisers, a file each."""

from .algorithm import OPTIMIZERS, Algorithm, Task
from .allocation import Allocation
from .bounds import Bounds
from .clipped import Clipped
from .primal_dual import PrimalDual
from .trimmed import Trimmed
from .view import Neighbour, View

__all__ = [
    "OPTIMIZERS",
    "Algorithm",
    "Allocation",
    "Bounds",
    "Clipped",
    "Neighbour",
    "PrimalDual",
    "Task",
    "Trimmed",
    "View",
]
