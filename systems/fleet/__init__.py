"""A fleet: its description, its diagram and its simulation."""

from .description import Agent, Control, Diagnosis, Fleet, Funnel

__all__ = ["Agent", "Control", "Diagnosis", "Fleet", "Funnel"]
