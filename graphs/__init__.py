"""Diagrams, and the communication graphs of fleets."""

from .diagram import Diagram

__all__ = ["Diagram"]
