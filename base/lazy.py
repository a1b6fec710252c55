"""Packages whose names are imported when they are first used."""

import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from types import ModuleType


def lazy_names(package: str, homes: Sequence[str]) -> tuple[Callable[[str], object], Callable[[], list[str]]]:
    """A package's `__getattr__` and `__dir__`. A name of its `__all__` is looked for in each of `homes` in turn."""
    members = vars(sys.modules[package])

    def find(name: str) -> object:
        if name in homes:
            return import_module(f".{name}", package)
        if name in members["__all__"]:
            for home in homes:
                module = import_module(f".{home}", package)
                if _offers(module, name):
                    return members.setdefault(name, getattr(module, name))
        raise AttributeError(f"module '{package}' has no attribute '{name}'", name=name, obj=sys.modules[package])

    def names() -> list[str]:
        return sorted({*members, *members["__all__"]})

    return find, names


def _offers(module: ModuleType, name: str) -> bool:
    """A module may import another thing of the same name for its own use."""
    is_defined_here = getattr(vars(module).get(name), "__module__", None) == module.__name__
    return is_defined_here or name in vars(module).get("__all__", ())
