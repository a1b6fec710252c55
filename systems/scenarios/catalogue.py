"""The built-in scenarios."""

from __future__ import annotations

import tomllib
from importlib.resources import files

from ...base.errors import ModelError, nearest

_FIRST = ("rov-healthy", "rov-unprotected", "rov-secure", "rov-filtered", "rov-robust", "rov-swarm", "own-plant")
_FILES = sorted(file.name.removesuffix(".toml") for file in files(__package__).iterdir() if file.name.endswith(".toml"))

BUILT_IN = tuple(dict.fromkeys([*_FIRST, *_FILES]))
"""Every scenario file of this folder, the paper's cases first."""


def builtin_name(name: str) -> str | None:
    """The built-in scenario that `name` spells, in any letter case."""
    name = name.strip().lower().replace("_", "-")
    return name if name in BUILT_IN else None


def builtin_text(name: str) -> str:
    """The file of a built-in scenario, with its comments."""
    found = builtin_name(name)
    if found is None:
        raise ModelError(f"There is no built-in scenario '{name}'. {nearest(name.lower(), BUILT_IN)}")
    return files(__package__).joinpath(f"{found}.toml").read_text(encoding="utf-8")


def descriptions() -> dict[str, str]:
    return {name: tomllib.loads(builtin_text(name))["description"] for name in BUILT_IN}
