"""The attack blocks that need a memory."""

from .freeze import FreezeInjection
from .replay import ReplayInjection
from .stealthy import stealthy_signal
from .table import TableInjection

__all__ = ["FreezeInjection", "ReplayInjection", "TableInjection", "stealthy_signal"]
