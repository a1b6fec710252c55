"""The earlier name of `Embedded`, until the FMU is built on that."""

from .embedding import Embedded as Tables

__all__ = ["Tables"]
