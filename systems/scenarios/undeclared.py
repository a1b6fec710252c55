"""The settings of the classes that do not declare their own yet."""

from __future__ import annotations

import dataclasses
from typing import Any

from ...base import settings
from ...base.settings import Choice, Number, Setting, ValueType, Whole

_POSITIVE, _COUNT = Number(above=0), Whole(least=1, most=10**9)
_TYPES: dict[str, ValueType] = {
    **dict.fromkeys(("rtol", "atol", "max_step", "event_resolution"), _POSITIVE),
    **dict.fromkeys(("max_events", "max_steps"), _COUNT),
    "method": Choice("auto", "adams", "bdf"),
    "linear_solver": Choice("auto", "direct", "blocks"),
}


def settings_of(owner: Any) -> dict[str, Setting]:
    found = settings.settings_of(owner)
    for field in dataclasses.fields(owner):
        if field.name in _TYPES and not field.metadata and ".compile." in owner.__module__:
            found[field.name] = Setting(type=_TYPES[field.name], default=None)
    return found
