"""Blocks and connectors: named collections of variables, ports and other blocks."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

from ...base.errors import ModelError, nearest
from .equations import Eq, When
from .symbols import Expression, Symbol

Member: TypeAlias = "Symbol | Part"


def _inside(label: str, value: object) -> list[tuple[str, Member]]:
    if isinstance(value, (Symbol, Part)):
        return [(label, value)]
    if isinstance(value, (list, tuple, dict)):
        items = value.items() if isinstance(value, dict) else enumerate(value)
        nested = ((key, item) for key, item in items if isinstance(item, (Symbol, Part, list, tuple, dict)))
        return [found for key, item in nested for found in _inside(f"{label}[{key}]", item)]
    return []


class Part:
    """Owns the variables and parts that were first stored in its attributes, directly or in lists and dicts."""

    # The place in the tree is kept under private names, so that a block may call its own variables anything.
    _owner: Part | None = None
    _label = ""

    def __setattr__(self, name: str, value: Any) -> None:
        held = self.__dict__.get(name)
        if isinstance(held, Symbol) and not isinstance(value, Symbol):
            raise ModelError(
                f"'{path(held)}' is a {type(held).__name__} and cannot be assigned to. Yield Eq(self.{name}, ...) "
                "from equations(), or change a parameter with simulate(parameters=...)."
            )
        self.__dict__[name] = value
        for label, member in _inside(name, value):
            self._claim(label, member)

    def _claim(self, label: str, member: Member) -> None:
        if owner_of(member) is None and (isinstance(member, Symbol) or not any(member is p for p in lineage(self))):
            adopt(self, label, member)

    def _attributes(self) -> tuple[dict[str, Member], dict[str, Member]]:
        """What this part owns, and what it only refers to. A list may have grown since it was stored."""
        own: dict[str, Member] = {}
        others: dict[str, Member] = {}
        for name, value in self.__dict__.items():
            if isinstance(value, Symbol) and value.owner is self and value.label == name:
                own[name] = value
            elif name not in ("_owner", "_label"):
                for label, member in _inside(name, value):
                    self._claim(label, member)
                    (own if owner_of(member) is self and label_of(member) == label else others)[label] = member
        return own, others

    def members(self) -> dict[str, Member]:
        """The variables, parameters, connectors and blocks that this one owns, by name."""
        return self._attributes()[0]

    def references(self) -> dict[str, Member]:
        """Further names for members that belong elsewhere, such as the port of an inner block."""
        return self._attributes()[1]

    def _child(self, label: str) -> Member | None:
        found = self.__dict__.get(label)
        if isinstance(found, (Symbol, Part)):
            return found
        name = label.partition("[")[0]
        return dict(_inside(name, self.__dict__.get(name))).get(label) if name != label else None

    def __getitem__(self, name: str) -> Any:
        """The member at a dotted name."""
        found = self._find(str(name))
        if found is None:
            raise ModelError(f"There is no '{name}' in {path(self)}. {nearest(str(name), self._names())}")
        return found

    def _find(self, name: str) -> Member | None:
        # A block's own name may hold dots, so every split is tried.
        for cut in (len(name), *(i for i, letter in enumerate(name) if letter == ".")):
            child = self._child(name[:cut])
            if child is not None and cut == len(name):
                return child
            if isinstance(child, Part) and (found := child._find(name[cut + 1 :])) is not None:
                return found
        return None

    def _names(self) -> Iterator[str]:
        yield from type(self).references(self)
        for label, member in members_of(self).items():
            yield label
            if isinstance(member, Part):
                yield from (f"{label}.{name}" for name in member._names())


class Connector(Part):
    """An acausal port made of `Potential` and `Flow` variables."""

    reference = "a block that fixes their potential"
    """What the user should add when nothing fixes the potential of connected ports."""
    required = False
    """Whether it is an error to leave this port unconnected. Otherwise it then carries no flow."""


class Block(Part):
    """A model: variables as attributes, and the equations between them."""

    def equations(self) -> Iterable[Eq | When]:
        """Yield what holds at all times, and the events."""
        return ()

    def initial_equations(self) -> Iterable[Eq]:
        """Yield what holds at t = 0 only."""
        return ()

    def assertions(self) -> Iterable[tuple[Expression, str]]:
        """Yield conditions on parameters, each with what to say if it is false. They are checked before every run."""
        return ()

    def connections(self) -> Iterable[tuple[Member, Member]]:
        """Yield pairs of ports to join, of this block or of those inside it."""
        return ()


def members_of(part: Part) -> dict[str, Member]:
    """Through the class, as a block may have a variable that is itself called `members`."""
    return type(part).members(part)


def owner_of(member: Member) -> Part | None:
    return member.owner if isinstance(member, Symbol) else member._owner


def label_of(member: Member) -> str:
    return member.label if isinstance(member, Symbol) else member._label


def adopt(owner: Part, label: str, member: Member) -> None:
    if isinstance(member, Symbol):
        member.owner, member.label = owner, label
    else:
        member.__dict__.update(_owner=owner, _label=label)


def lineage(member: Member) -> Iterator[Member]:
    """The member, its owner, that one's owner, and so on."""
    step: Member | None = member
    while step is not None:
        yield step
        step = owner_of(step)


def path(member: Member) -> str:
    """The dotted name from the outermost block, for messages. That block itself goes by its class."""
    *below, root = lineage(member)
    return ".".join(label_of(step) for step in reversed(below)) or f"the {type(root).__name__}"
