"""Kinds by name: those built in, those registered from Python, and those of other packages' entry points."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Any, TypeVar

from .errors import ModelError, UnknownName, listed, nearest
from .values import brief

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

T = TypeVar("T")
Kind = TypeVar("Kind", bound=type)

_REGISTRIES: dict[str, Registry[Any]] = {}
# Kept apart from the registries, since a worker may receive these before it has imported those.
_FROM_PYTHON: dict[str, dict[str, type]] = {}


class Registry(Mapping[str, type[T]]):
    """The classes of one family, by the names that scenario files use.

    Args:
        noun: What one is called in a message, such as "optimiser".
        group: The group of entry points, such as "shoal.optimizers".
        base: The class that all derive from.
        attribute: The class attribute that holds a class's name.
    """

    def __init__(self, noun: str, group: str, base: type[T], attribute: str = "kind") -> None:
        self.noun = noun
        self.group = group
        self.base = base
        self.attribute = attribute
        self._built_in: dict[str, type[T]] = {}
        _REGISTRIES[group] = self

    @property
    def built_ins(self) -> Mapping[str, type[T]]:
        return self._built_in

    def built_in(self, kind: Kind) -> Kind:
        """Add one of Shoal's own kinds. It serves as a decorator."""
        self._built_in[getattr(kind, self.attribute)] = kind
        return kind

    def register(self, kind: Kind, name: str | None = None) -> Kind:
        """Add a user's kind. One of the same name is replaced, as when a notebook's cell runs again."""
        self._require_subclass(kind, f"A registered {self.noun}")
        if name is None:
            name = vars(kind).get(self.attribute)
        if not isinstance(name, str) or not re.fullmatch(r"[^\W\d][\w-]*", name):
            raise ModelError(
                f"{kind.__name__} needs a name of letters, digits, - and _, but has {brief(name)}. "
                f'Give the class a line such as {self.attribute} = "my-{self.noun}".'
            )
        if name in self._built_in:
            raise ModelError(f"'{name}' is the name of a built-in {self.noun}. Give {kind.__name__} another.")
        _FROM_PYTHON.setdefault(self.group, {})[name] = kind
        return kind

    def class_of(self, given: object, what: str = "") -> type[T]:
        """The class that a name, a class or an object stands for."""
        if isinstance(given, str):
            return self[given]
        kind = given if isinstance(given, type) else type(given)
        if not issubclass(kind, self.base):
            raise ModelError(
                f"{what or f'The {self.noun}'} must be a name ({listed(self)}) or of type {self.base.__name__}, "
                f"not {brief(given)}."
            )
        return kind

    def __getitem__(self, name: str) -> type[T]:
        known = self._built_in.get(name) or _FROM_PYTHON.get(self.group, {}).get(name)
        if known is not None:
            return known
        offers = _entry_points(self.group).get(name)
        if not offers:
            raise UnknownName(
                f"There is no {self.noun} {brief(name)}. {nearest(str(name), self)} "
                f"For one of your own, install its package or call shoal.systems.register."
            )
        if len(offers) > 1:
            raise ModelError(f"Several packages offer the {self.noun} '{name}': {listed(offers)}. Uninstall one.")
        (offer,) = offers.values()
        return self._loaded(offer)

    def __contains__(self, name: object) -> bool:
        # Shoal's own names are answered without a search of the installed packages.
        return name in self._built_in or name in list(self)

    def __iter__(self) -> Iterator[str]:
        names = [*self._built_in, *_FROM_PYTHON.get(self.group, ()), *_entry_points(self.group)]
        return iter(dict.fromkeys(names))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __hash__(self) -> int:
        return hash(self.group)

    def __eq__(self, other: object) -> bool:
        return self is other

    def __reduce__(self) -> tuple[Any, ...]:
        return _registry, (self.base.__module__, self.group)

    def _loaded(self, offer: EntryPoint) -> type[T]:
        subject = f"The {self.noun} '{offer.name}' ({offer.value})"
        try:
            kind: type[T] = offer.load()
        except Exception as error:
            raise ModelError(
                f"{subject} could not be imported: {type(error).__name__}: {error}. Repair or reinstall its package."
            ) from error
        self._require_subclass(kind, subject)
        return kind

    def _require_subclass(self, kind: object, subject: str) -> None:
        if not (isinstance(kind, type) and issubclass(kind, self.base)):
            raise ModelError(f"{subject} must be a subclass of {self.base.__name__}, not {brief(kind)}.")


def _registry(module: str, group: str) -> Registry[Any]:
    import_module(module)
    return _REGISTRIES[group]


@cache
def _entry_points(group: str) -> dict[str, dict[str, EntryPoint]]:
    """Each name's entry points, by their targets. Nothing is imported, so a broken package harms only its users."""
    from importlib.metadata import entry_points

    found: dict[str, dict[str, EntryPoint]] = {}
    for offer in entry_points(group=group):
        found.setdefault(offer.name, {})[offer.value] = offer
    return found


def register(kind: Kind, name: str | None = None) -> Kind:
    """Let scenario files, overrides and sweeps name your own design, optimiser or kind of attack.

    It holds for this process and the workers of its sweeps. An entry point makes it hold for the `shoal` command.

    Args:
        kind: The class. The function serves as its decorator.
        name: The name for files. By default it is the one that the class states.

    Returns:
        The class.

    Raises:
        ModelError: The class is of none of these families, has no name, or takes that of a built-in kind.
    """
    for registry in _REGISTRIES.values():
        if isinstance(kind, type) and issubclass(kind, registry.base):
            return registry.register(kind, name)
    bases = " or ".join(registry.base.__name__ for registry in _REGISTRIES.values())
    raise ModelError(f"register takes a subclass of {bases}, not {brief(kind)}.")


class Registrations:
    """Pickles as all that was registered from Python, and registers it wherever it is unpickled."""

    def __reduce__(self) -> tuple[Any, ...]:
        if not _FROM_PYTHON:
            return Registrations, ()
        # A class of a script or a notebook cannot be imported by a worker, so it travels by value.
        import cloudpickle

        return _received, (cloudpickle.dumps(_FROM_PYTHON),)


def _received(pickled: bytes) -> Registrations:
    import pickle

    for group, kinds in pickle.loads(pickled).items():
        _FROM_PYTHON.setdefault(group, {}).update(kinds)
    return Registrations()
