"""Search a fleet's gains, and try the advice of a run that went wrong."""

from .advice import try_advice
from .search import tune
from .trials import Trial
from .tuned import Tuned

__all__ = ["Trial", "Tuned", "try_advice", "tune"]
