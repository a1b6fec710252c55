"""The one pool of worker processes, for sweeps, tuning and a report's figures."""

from ..processors import cores
from .processes import Lost, WorkerError
from .workers import Workers

__all__ = ["Lost", "WorkerError", "Workers", "cores"]
