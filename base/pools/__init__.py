"""The one pool of worker processes, for sweeps, tuning and a report's figures."""

from .processes import Lost, WorkerError
from .workers import Workers, cores

__all__ = ["Lost", "WorkerError", "Workers", "cores"]
