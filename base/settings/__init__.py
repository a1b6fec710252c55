"""Settings that are declared once, for Python, scenario files, the command line and the manual."""

from .fields import REQUIRED, Setting, Settings, Table, check_settings, numbers_of, setting, settings_of, structure_of
from .types import AgentName, Choice, Flag, Formula, Named, Number, Numbers, Several, Text, ValueType, Whole

__all__ = [
    "REQUIRED",
    "AgentName",
    "Choice",
    "Flag",
    "Formula",
    "Named",
    "Number",
    "Numbers",
    "Setting",
    "Settings",
    "Several",
    "Table",
    "Text",
    "ValueType",
    "Whole",
    "check_settings",
    "numbers_of",
    "setting",
    "settings_of",
    "structure_of",
]
