"""Declare the settings of your own design, optimiser or attack, so that scenario files and sweeps can set them."""

from ..base.settings import Choice, Flag, Formula, Number, Numbers, Settings, Several, Text, Whole, setting

__all__ = ["Choice", "Flag", "Formula", "Number", "Numbers", "Settings", "Several", "Text", "Whole", "setting"]
