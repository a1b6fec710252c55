"""Earlier names of what plans.py holds."""

from .plans import Plans as Routines
from .plans import bind, bind_jacobian

__all__ = ["Routines", "bind", "bind_jacobian"]
